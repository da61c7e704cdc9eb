find_package(CLI11 REQUIRED)
find_package(fmt 9 REQUIRED)

add_executable(proxflock_cli
  answer_files.cpp bench.cpp command.cpp console.cpp devices.cpp main.cpp model_input.cpp solve.cpp summary.cpp)
target_sources(proxflock_cli PRIVATE mpc.cpp mpc_report.cpp prox.cpp)
set_target_properties(proxflock_cli PROPERTIES
  OUTPUT_NAME proxflock RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_link_libraries(proxflock_cli PRIVATE proxflock_io proxflock_settings CLI11::CLI11 fmt::fmt)
# Parsing arguments takes no time, and optimising the parser takes long.
set_source_files_properties(devices.cpp main.cpp PROPERTIES
  COMPILE_DEFINITIONS PROXFLOCK_VERSION="${PROJECT_VERSION}" COMPILE_OPTIONS -O0)
