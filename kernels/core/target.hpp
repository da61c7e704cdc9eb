// What differs between the compilers and instruction sets that build the kernels.
#pragma once

// Kernels live in an inline namespace named for their build, so that the linker never hands code for one
// instruction set to another. For the same reason they call nothing from the standard library.
#ifndef PROXFLOCK_TARGET
#define PROXFLOCK_TARGET generic
#endif

#ifdef __CUDACC__
#define PROXFLOCK_INLINE __device__ __forceinline__
#define PROXFLOCK_PASS __device__ __noinline__ inline
#define PROXFLOCK_CPU_PASS __device__ __forceinline__
#define PROXFLOCK_SHARED_INLINE __host__ __device__ __forceinline__
#define PROXFLOCK_EITHER_SIDE _Pragma("nv_exec_check_disable")
#define PROXFLOCK_UNROLL _Pragma("unroll")
#define PROXFLOCK_ROLLED _Pragma("unroll 1")
#else
/// A small function that belongs in its caller.
#define PROXFLOCK_INLINE [[gnu::always_inline]] inline
/// A pass over an instance's data: compiled once, with its loop bodies inlined.
#define PROXFLOCK_PASS [[gnu::flatten, gnu::noinline]] inline
/// A pass of an object that a GPU keeps in registers, which it can only where the pass is inlined.
#define PROXFLOCK_CPU_PASS PROXFLOCK_PASS
/// A small function that the host calls too.
#define PROXFLOCK_SHARED_INLINE [[gnu::always_inline]] inline
/// Stands before such a template where it calls what the host or the device gives it.
#define PROXFLOCK_EITHER_SIDE
#define PROXFLOCK_UNROLL _Pragma("GCC unroll 8")
#define PROXFLOCK_ROLLED
#endif
