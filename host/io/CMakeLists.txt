# The parsers without dependencies are part of the core library, so that the Python wheel carries them.
target_sources(proxflock PRIVATE
  cell_number.cpp mpc_editor.cpp mpc_model.cpp mpc_scenarios.cpp mps.cpp mps_model.cpp suggest.cpp table.cpp
  table_header.cpp text.cpp)

if(NOT PROXFLOCK_BUILD_CLI)
  return()
endif()

find_package(ZLIB REQUIRED)
find_package(LibZip REQUIRED)
find_package(fmt 9 REQUIRED)
find_package(nlohmann_json 3.10 REQUIRED)

add_library(proxflock_io STATIC
  entries.cpp input.cpp model.cpp model_arrays.cpp mpc_json.cpp mpc_run.cpp npy.cpp npz_read.cpp npz_write.cpp output.cpp
  scenarios.cpp)
add_library(proxflock::io ALIAS proxflock_io)
set_target_properties(proxflock_io PROPERTIES EXPORT_NAME io)
target_link_libraries(proxflock_io
  PUBLIC proxflock
  PRIVATE $<BUILD_INTERFACE:proxflock_settings> $<BUILD_INTERFACE:nlohmann_json::nlohmann_json>
    ZLIB::ZLIB LibZip::LibZip fmt::fmt)
# GCC 12 sees overlapping copies in plain string concatenation (its bug 105329).
target_compile_options(proxflock_io PUBLIC $<BUILD_INTERFACE:$<$<CXX_COMPILER_ID:GNU>:-Wno-restrict>>)
