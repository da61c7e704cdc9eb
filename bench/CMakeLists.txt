find_package(benchmark REQUIRED)

add_executable(kkt_bench kkt_bench.cpp)
target_link_libraries(kkt_bench PRIVATE proxflock proxflock_settings benchmark::benchmark_main)
