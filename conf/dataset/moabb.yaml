# A motor-imagery data set of MOABB's. Needs the moabb extra.
defaults: [_people, _self_]

name: moabb
_target_: neurostep.data.datasets.moabb.Moabb
source: null # its class in moabb.datasets, such as BNCI2014_001
events: null # null: all of its classes
