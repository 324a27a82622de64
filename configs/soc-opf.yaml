# A lower bound on the cost of AC optimal power flow, by its second-order cone relaxation. Each area is an agent.
# solution.csv gives voltages, active and reactive power, flows, prices, and how far each cone is from tight.
problem:
  kind: soc-opf
  case: soc-opf/twelve_bus.m  # any MATPOWER case, .m or .mat
  areas: case                 # the file's own areas; a count splits the grid so that few lines are cut
