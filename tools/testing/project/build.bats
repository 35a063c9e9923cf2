#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# What a user's plain make does on a machine that differs from ours.

bats_require_minimum_version 1.5.0

setup() {
	ROOT=$(realpath "$BATS_TEST_DIRNAME/../../..")
	OUT=$BATS_TEST_TMPDIR/build
	unset MAKEFLAGS MAKE WERROR
}

@test "plain make names the package of a missing header, and compiles nothing" {
	echo '#error absent' >"$BATS_TEST_TMPDIR/liburing.h"
	run -2 make -C "$ROOT" O="$OUT" CPPFLAGS="-I$BATS_TEST_TMPDIR"
	[[ $output == *'apt-get install liburing-dev'$'\n'* && $output != *' CC '* ]]
	run -2 make -C "$ROOT" O="$OUT" CC=absent-cc
	[[ $output == *'no C compiler absent-cc'* ]]
}

@test "without Python's headers, make names their package and builds the rest" {
	run -0 make -C "$ROOT" O="$OUT" PYTHON_CFLAGS= --dry-run
	[[ $output == *'apt-get install python3-dev'* && $output == *bin/kvctl* ]]
	[[ $output != *userspace/python* ]]
}

@test "a warning stops the checks, and not a user's build" {
	local object=$OUT/obj/firmware-shim/core/base/sort.o warn='-DTWICE=1 -DTWICE=2'

	run -0 make -C "$ROOT" O="$OUT" CPPFLAGS="$warn" "$object"
	[[ $output == *warning:* ]]
	rm "$object"
	run -2 make -C "$ROOT" O="$OUT" CPPFLAGS="$warn" "$object" lint-includes
	[[ $output == *error:* ]]
}

@test "the stack switch does not claim to support shadow stacks" {
	local folder=$OUT/obj/firmware-shim/core/sched

	[[ $(uname -m) == x86_64 ]] || skip "needs x86-64"
	make -C "$ROOT" O="$OUT" CFLAGS=-fcf-protection=full "$folder"/{context,fiber}.o
	[[ $(readelf -n "$folder/fiber.o") == *SHSTK* ]]
	[[ $(readelf -n "$folder/context.o") != *SHSTK* ]]
}
