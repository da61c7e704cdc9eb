// The whole public API.
#pragma once

#include "proxflock/cache.hpp"
#include "proxflock/devices.hpp"
#include "proxflock/gradients.hpp"
#include "proxflock/io.hpp"
#include "proxflock/mpc.hpp"
#include "proxflock/nonlinear.hpp"
#include "proxflock/options.hpp"
#include "proxflock/problem.hpp"
#include "proxflock/prox.hpp"
#include "proxflock/result.hpp"
#include "proxflock/solver.hpp"
#include "proxflock/status.hpp"
#include "proxflock/stored.hpp"
#include "proxflock/views.hpp"
