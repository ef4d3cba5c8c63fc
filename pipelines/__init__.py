"""From a study file to results.

inputs      tables and matrices, as people save them
study       the study file -> cells, each named by its content
graph       cells -> Dask tasks -> the store
store       pilots, tails and outcomes in Zarr and JSON -> xarray datasets
report      datasets -> text
isolation   a call in a process of its own, which may crash
manifest    what a store records of its study
footprint   what a study will take on disk
running     the whole way, which is `tailsweep.run`
direct      a simulation in this process, which is `tailsweep.simulate`
estimates   what that returns
fitting     a table of observations -> copulas compared
cli         the command line
examples    the studies that ship with the package
"""
