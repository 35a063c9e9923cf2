/* SPDX-License-Identifier: MIT */
/*
 * AddressSanitizer sees the arena as one allocation, and knows nothing of fibers. These macros
 * tell it about the heap's blocks and about stack switches. None of them waits.
 */
#ifndef KVSSD_BASE_SANITIZER_H
#define KVSSD_BASE_SANITIZER_H

#if defined(__has_feature) && !defined(__SANITIZE_ADDRESS__)
#if __has_feature(address_sanitizer)
#define WITH_ASAN
#endif
#endif

#if defined(WITH_ASAN) || defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define UNCHECKED __attribute__((no_sanitize_address))
#define poison(p, len) __asan_poison_memory_region(p, len)
#define unpoison(p, len) __asan_unpoison_memory_region(p, len)
#define stack_leave(fake, bottom, size) __sanitizer_start_switch_fiber(fake, bottom, size)
#define stack_arrive(fake, bottom, size) __sanitizer_finish_switch_fiber(fake, bottom, size)
#else
#define UNCHECKED
#define poison(p, len) ((void)(p), (void)(len))
#define unpoison(p, len) ((void)(p), (void)(len))
#define stack_leave(fake, bottom, size) ((void)(fake), (void)(bottom), (void)(size))
#define stack_arrive(fake, bottom, size) ((void)(fake), (void)(bottom), (void)(size))
#endif

#endif
