"""The reasons not to take a bootstrap's interval at face value."""

from ...estimators.fitting.bootstrap import ENOUGH_DRAWS

FAILED, FEW, NOISY = "failed", "few", "noisy"
FIT_FLAGS = {
    FAILED: "some draws have no value, and each counts as lying beyond both ends",
    FEW: f"under {ENOUGH_DRAWS} draws cannot span 95 %, so this is too narrow; raise bootstrap",
    NOISY: "the noise of the draws' simulations widens this; under [uncertainty], lower rtol and "
    "raise max_n",
}
