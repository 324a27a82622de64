# DC optimal power flow. Each area is an agent, and agrees with its neighbours on the tie lines alone.
# solution.csv gives the units' outputs, the nodal prices and the flows.
problem:
  kind: dc-opf
  case: dc-opf/nine_bus.m  # any MATPOWER case, .m or .mat
  areas: 3                 # split so that few lines are cut; `case` takes the file's own areas
  convention: matpower     # or powermodels, as in PGLib's baseline
