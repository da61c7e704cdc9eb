file(GLOB sources CONFIGURE_DEPENDS
  mpc/*.cpp adjoint/*.cpp prox/*.cpp solve/*.cpp cuda/*.cpp cpu/*.cpp device/*.cpp plan/*.cpp batch/*.cpp support/*.cpp)
target_sources(proxflock PRIVATE ${sources})
