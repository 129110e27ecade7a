# The whole trial. Decoders can learn eye movements from it in place of imagery.
defaults: [motor, _self_]

start: 0.0
length: null
band: [0.5, 40]
