target_sources(proxflock PRIVATE names.cpp result.cpp)
target_sources(proxflock PRIVATE cache/cache.cpp cache/key.cpp device.cpp)
target_sources(proxflock PRIVATE memory_limit.cpp problem.cpp stored.cpp)
target_sources(proxflock PRIVATE adjoint/cpu.cpp adjoint/gpu.cpp adjoint/gradients.cpp)
add_subdirectory(mpc)
target_sources(proxflock PRIVATE prox/iteration.cpp prox/operators.cpp)
target_sources(proxflock PRIVATE backend.cpp data.cpp solver.cpp)
target_sources(proxflock PRIVATE cpu/backend.cpp cpu/copy.cpp cpu/dispatch.cpp cpu/worker.cpp)
target_sources(proxflock PRIVATE
  plan/choice.cpp plan/elimination.cpp plan/fronts.cpp plan/graph.cpp plan/ordering.cpp plan/plan.cpp plan/stages.cpp
  plan/sample.cpp plan/survey.cpp plan/symbolic.cpp plan/validate.cpp plan/workspace.cpp)
target_sources(proxflock PRIVATE plan/pvm_stages.cpp plan/relaxation.cpp)
