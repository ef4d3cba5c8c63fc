import pandas as pd
import pytest

from tailsweep.pipelines.inputs.events import read_events
from tailsweep.pipelines.inputs.given import GivenFrame

PLAIN = "event_id,rate,loss,sd,maximum\n7,0.1,20,5,100\n9,0.002,300,70,900\n"


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            "EVENTID,RATE,PERSPVALUE,STDDEVI,STDDEVC,EXPVALUE\n"
            "7,0.1,20,3,2,100\n9,0.002,300,30,40,900\n",
            {},
        ),
        (
            "Our table\n\nAnnual rate (%);Mean loss (USD);Std dev;Exposure value\n"
            "10;20;5;100\n0,2;300;70;900\n",
            {},
        ),
        (
            "p,gross,net,spread,max\n0.1,20,1,5,100\n0.002,300,1,70,900\n",
            {"columns": {"rate": "p", "loss": "gross", "sd": "spread"}},
        ),
    ],
)
def test_vendors_spellings_give_the_same_table(write, text, keys):
    plain, table = read_events(write(PLAIN)), read_events(write(text), **keys)
    assert (table.sd.tolist(), table.maximum.tolist()) == ([5, 70], [100, 900])
    assert table.key == plain.key


def test_a_frame_has_the_key_of_its_file(write):
    path = write(PLAIN)
    assert read_events(GivenFrame(pd.read_csv(path), "events")).key == read_events(path).key
    assert read_events(write(PLAIN.replace(",70,", ",71,"))).key != read_events(write(PLAIN)).key


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rate,loss\n0.1,20\n-0.2,30\n", 'book.csv, line 3, column "rate": -0.2 is negative'),
        ("rate,loss\n0.1,20\n0.2,\n", 'line 3, column "loss": the event\'s loss is missing'),
        ("Return period,loss\n10,20\n100,30\n", "is not the rate of one event"),
        ("frequency,loss\n10,20\n100,30\n", "as return periods would"),
        ("probability,loss\n0.1,20\n0.2,30\n", 'columns = { rate = "its header" }'),
        ("rate,loss,mean\n0.1,20,21\n0.2,30,31\n", "could both be the loss"),
        ("rate,loss,cv\n0.1,20,0.5\n0.2,30,0.4\n", 'set ignore = ["cv"]'),
        ("rate,loss,sd,max exp\n0.1,20,5,70\n0.2,30,4,90\n", "each event's maximum"),
        ("rate,loss,sdi\n0.1,20,5\n0.2,30,4\n", "only one part"),
        ("event,rate,loss\n4,0.1,20\n4,0.1,30\n", 'line 3, column "event": the event 4 has a row'),
        ("rate,loss,max\n0.1,20,50\n0.2,30,25\n", 'line 3, column "max": 25 is less than'),
        ("rate,loss,sd,max\n0.1,20,25,50\n0.2,30,1,90\n", 'line 2, column "sd"'),
        ("rate,loss\n0,20\n0.2,0\n", "no event has both"),
    ],
)
def test_what_is_wrong_or_in_doubt_is_refused(write, refusal, text, message):
    assert message in refusal(read_events, write(text))


def test_doubts_can_be_settled_but_a_return_period_is_never_a_rate(write, refusal):
    path = write("event,frequency,loss,cv,rp\n1,2,20,0.5,10\n1,3,30,0.4,50\n")
    table = read_events(path, {"rate": "frequency"}, ["cv", "event"])
    assert (table.rate.tolist(), table.sd) == ([2, 3], None)
    assert "not the rate" in refusal(read_events, path, {"rate": "rp"})
