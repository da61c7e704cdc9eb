// A team is the threads that share one instance. A tile is the instances that run in step: the lanes of a
// vector on the CPU, and one instance on the GPU. Every kernel is a template over a Team, which has:
//
//   Real                  a double, or a vector with an instance in each lane
//   Array                 a view of Reals, with `array[i]` (a Real&) and `array + i`
//   Crew, CrewOf<T>       what searches one instance, in doubles or in T; see crew.hpp
//   kSerial               whether it is the CPU's one thread, whose workspace is one run of memory
//   kWarps                whether it is whole warps, with what kkt/sliced_sums.hpp and pace.hpp ask of them
//   kCurves               whether it has code for curved boundaries. A GPU's then has none for the searches
//   kTiny                 whether it gains by code for a fixed, tiny n
//   place(vector)         unless it is serial: where one of the instance's own vectors lies
//
//   each(count, body)     body(i) for i in [0, count), spread over the members; then a barrier
//   leader()              true for one member
//   sync()                a barrier
//   sum(v), max(v)        over the members' own values; every member gets the result
//   either(mask)          whether it is true for some member
//   any(mask)             whether it is true for some member of some instance of the tile
//   cancelled()           whether to abandon a long computation; the same in the whole tile
//   each_instance(mask, body)
//                         a crew runs body(crew, lane) for each instance of `mask`; then a barrier
//   each_lane(mask, body) body(lane, each) for each instance of `mask`, where `each` is as above and its loop
//                         bodies work on that lane alone. Every member calls it
//
//   follows_a_sound_tile()
//                         whether the workspace last loaded instances of this job and stage, and some ran
//   instance()            each lane's index into the job's arrays, as a Real
//   occupied()            the mask of lanes that have an instance; the others read some instance's data
//   read(data, stride, count, out, target)
//                         out[target[k]] = data[instance * stride + k], or out[k] without `target`; then a
//                         barrier
//   write(data, count, in, mask)
//                         data[instance * count + k] = in[k] where `mask` holds; then a barrier. `in` is an
//                         Array, or anything else with that operator
//   read_one(data)        data[instance] as a Real, for every member
//   write_one(data, value, mask)
//
// All but the loop bodies is collective: every thread of the tile makes the same calls. So kernels branch on
// uniform values and on `any` alone, and otherwise `select`. Inside a loop body they may branch on `some`.
// A collective never stands after a mask's `&&` or `||`, which short-circuit on the GPU.
// Between loops, every member of a team holds the same values.
#pragma once

#include "kernels/core/real.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Team>
using RealOf = typename Team::Real;

template <class Team>
using ArrayOf = typename Team::Array;

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
