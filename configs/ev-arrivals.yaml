# Vehicles arrive and drive off while the fleet plans its charging, over radio links that lose messages.
# Those that are there go on from where they are, and end at their own optimum.
problem:
  kind: ev-charging
  vehicles: 12
  grid_limit: 24  # kW for all twelve; a vehicle's share of it comes and goes with the vehicle
  start: "22:00"
graph: {kind: small-world}
faults:
  join: {9: 60, 10: 60, 11: 150}  # {vehicle: iteration}
  leave: {0: 110, 4: 210}
  message_loss: 0.1
