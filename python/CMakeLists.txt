# The extension module. A build leaves an importable package in <build>/python.
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)

file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cpp)
nanobind_add_module(proxflock_python NB_STATIC NB_SUPPRESS_WARNINGS ${bindings})
target_link_libraries(proxflock_python PRIVATE proxflock proxflock_settings)
target_compile_definitions(proxflock_python PRIVATE PROXFLOCK_PYTHON_VERSION="${PROJECT_VERSION}")
set(package ${PROJECT_BINARY_DIR}/python/proxflock)
set_target_properties(proxflock_python PROPERTIES OUTPUT_NAME _core LIBRARY_OUTPUT_DIRECTORY ${package})

# Without XLA's headers, the JAX layer runs through a Python callback.
execute_process(
  COMMAND ${Python_EXECUTABLE} -c "import importlib.util as u; print(*u.find_spec('jaxlib').submodule_search_locations)"
  OUTPUT_VARIABLE jaxlib OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_path(xla_headers xla/ffi/api/c_api.h HINTS ${jaxlib}/include NO_CACHE)
if(xla_headers)
  set_source_files_properties(bindings/xla.cpp PROPERTIES
    COMPILE_DEFINITIONS PROXFLOCK_HAS_XLA COMPILE_OPTIONS -isystem${xla_headers})
else()
  message(STATUS "No jaxlib, so the JAX layer will use a Python callback")
endif()

if(SKBUILD)
  install(TARGETS proxflock_python LIBRARY DESTINATION proxflock COMPONENT python)
  return()
endif()

# Links, so that an edit to a Python source needs no build.
file(MAKE_DIRECTORY ${package})
file(GLOB sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/proxflock proxflock/*)
list(REMOVE_ITEM sources __pycache__)
foreach(source IN LISTS sources)
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/proxflock/${source} ${package}/${source} SYMBOLIC)
endforeach()
