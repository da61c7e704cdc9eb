# The C interface: a shared library around the C++ library's own objects.
add_library(proxflock_c SHARED arrays.cpp controller.cpp errors.cpp room.cpp solver.cpp structs.cpp)
add_library(proxflock::c ALIAS proxflock_c)
target_include_directories(proxflock_c INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(proxflock_c PRIVATE $<BUILD_INTERFACE:proxflock> $<BUILD_INTERFACE:proxflock_settings>)
set_source_files_properties(errors.cpp PROPERTIES COMPILE_DEFINITIONS PROXFLOCK_RELEASE="${PROJECT_VERSION}")
# OpenMP's threads and the cache of plans outlive a dlclose.
set(exports ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
target_link_options(proxflock_c PRIVATE LINKER:--version-script=${exports} LINKER:-z,nodelete)
# The structs only grow, so SOVERSION stays from release to release. The library finds the CUDA plug-in beside it.
set_target_properties(proxflock_c PROPERTIES
  EXPORT_NAME c SOVERSION 0 VERSION ${PROJECT_VERSION} LINK_DEPENDS ${exports}
  LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
if(BUILD_SHARED_LIBS)
  set_target_properties(proxflock_c PROPERTIES INSTALL_RPATH $ORIGIN)
endif()
