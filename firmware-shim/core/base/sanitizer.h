/* SPDX-License-Identifier: MIT */
/*
 * AddressSanitizer sees the arena as one allocation, and knows nothing of fibers. These macros
 * tell it about the heap's blocks and about stack switches, and ThreadSanitizer about the latter.
 * None of them waits.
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

#if defined(__SANITIZE_THREAD__)
#define WITH_TSAN
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define WITH_TSAN
#endif
#endif

/* ThreadSanitizer keeps a state for each stack, which it calls a fiber too. */
#ifdef WITH_TSAN
#include <sanitizer/tsan_interface.h>
#define MEANT_TO_RACE __attribute__((no_sanitize_thread))
#define race_state_create() __tsan_create_fiber(0)
#define race_state_destroy(state) __tsan_destroy_fiber(state)
#define race_state_current() __tsan_get_current_fiber()
#define race_state_switch(state) __tsan_switch_to_fiber(state, 0)
#else
#define MEANT_TO_RACE
#define race_state_create() NULL
#define race_state_destroy(state) ((void)(state))
#define race_state_current() NULL
#define race_state_switch(state) ((void)(state))
#endif

#endif
