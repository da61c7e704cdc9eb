target_sources(proxflock PRIVATE
  anderson.cpp controller.cpp device_problem.cpp formulation.cpp hedging.cpp layout.cpp loop.cpp matrices.cpp
  rescue.cpp robust.cpp score.cpp simulate.cpp single_qp.cpp subproblems.cpp system.cpp)
