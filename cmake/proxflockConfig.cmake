# Defines proxflock::c, the C interface. A project that has C++ enabled also gets proxflock::proxflock, and with
# `COMPONENTS io` proxflock::io, the readers of files.
include(CMakeFindDependencyMacro)
include(${CMAKE_CURRENT_LIST_DIR}/proxflockCTargets.cmake)
if(CMAKE_CXX_COMPILER_LOADED)
  find_dependency(OpenMP COMPONENTS CXX)
  include(${CMAKE_CURRENT_LIST_DIR}/proxflockTargets.cmake)
endif()

foreach(proxflock_component IN LISTS proxflock_FIND_COMPONENTS)
  if(proxflock_component STREQUAL "io" AND TARGET proxflock::proxflock
      AND EXISTS ${CMAKE_CURRENT_LIST_DIR}/proxflockIoTargets.cmake)
    list(PREPEND CMAKE_MODULE_PATH ${CMAKE_CURRENT_LIST_DIR})
    find_dependency(ZLIB)
    find_dependency(LibZip)
    list(POP_FRONT CMAKE_MODULE_PATH)
    find_dependency(fmt)
    include(${CMAKE_CURRENT_LIST_DIR}/proxflockIoTargets.cmake)
    set(proxflock_io_FOUND TRUE)
  elseif(proxflock_FIND_REQUIRED_${proxflock_component})
    set(proxflock_FOUND FALSE)
    set(proxflock_NOT_FOUND_MESSAGE "this installation has no component \"${proxflock_component}\"")
  endif()
endforeach()
