#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# The project's own checks must be able to fail.

bats_require_minimum_version 1.5.0

setup() {
	ROOT=$(realpath "$BATS_TEST_DIRNAME/../../..")
	cd "$BATS_TEST_TMPDIR" || return
	unset MAKEFLAGS MAKE
}

suites() {
	cat >Makefile <<-'END'
		test-good: ; @echo 1..3; echo ok 1; echo 'ok 2 # SKIP why'; echo 'ok 3 - okay'
		test-bad: ; @echo ok 1; echo not ok 2; false
		test-crash: ; @echo ok 1; false
		test-silent: ; @echo okay
		test-short: ; @echo 1..2; echo ok 1
	END
	"$ROOT/scripts/run-suites" logs "$@"
}

@test "run-suites counts passes and skips" {
	run -0 suites good
	[[ ${lines[-1]} == '2 passed, 0 failed, 1 skipped' ]]
}

@test "run-suites goes on after a failure" {
	run -1 suites bad good
	[[ ${lines[-1]} == '3 passed, 1 failed, 1 skipped' ]]
}

@test "run-suites fails a suite that crashes, says nothing or stops short" {
	run -1 suites crash silent short
	[[ ${lines[-1]} == '2 passed, 3 failed' ]]
}

# includes FILE HEADER: checks a small tree in which that file has that #include.
includes() {
	rm -rf tree
	mkdir -p tree/{uapi,userspace/lib,firmware-shim/{hosted,core/log}} "tree/${1%/*}"
	touch tree/{uapi/kvssd_data.h,userspace/lib/kvssd.h,firmware-shim/hosted/engine.h}
	touch tree/firmware-shim/core/{fw.h,log/record.h} tree/userspace/lib/channel.h
	echo "#include $2" >"tree/$1"
	"$ROOT/scripts/check-includes" tree
}

@test "check-includes allows what the layers allow" {
	includes firmware-shim/core/lsm/a.c '"log/record.h"'
	includes firmware-shim/core/lsm/a.c '<stdint.h>'
	includes driver/a.c '"kvssd_data.h"'
	includes userspace/lib/image.c '"engine.h"'
}

@test "check-includes refuses libc in the core, and any reach across layers" {
	run -1 includes firmware-shim/core/lsm/a.c '<string.h>'
	[[ $output == 'firmware-shim/core/lsm/a.c:1: firmware-shim/core/lsm/ may not include string.h' ]]
	run -1 includes firmware-shim/core/lsm/a.c '"../../hosted/engine.h"'
	run -1 includes userspace/kvctl/a.c '<log/record.h>'
	run -1 includes userspace/lib/open.c '"engine.h"'
	run -1 includes firmware-shim/core/zone/a.c '"log/record.h"'
	run -1 includes firmware-shim/hosted/a.c '"fw.h"'
	run -1 includes userspace/kvctl/a.c '"channel.h"'
	run -1 includes driver/a.c '"kvssd.h"'
	run -1 includes elsewhere/a.c '<stdint.h>'
}

# object FOLDER/NAME CODE: compiles it, as a file of that folder of the core.
object() {
	mkdir -p "the core/${1%/*}"
	cc -c -x c -o "the core/$1.o" - <<<"$2"
}

calls() {
	"$ROOT/scripts/check-calls" 'the core'/*/*.o
}

layered_core() {
	object log/read 'int puts(const char *); int log_read(void) { return puts(""); }'
	object log/scan 'int log_read(void); int log_scan(void) { return log_read(); }'
	object lsm/tree 'int trees, log_read(void); int tree_find(void) { return log_read(); }'
	object cmd/keys 'int tree_find(void); int cmd_get(void) { return tree_find(); }'
}

@test "check-calls allows calls downwards, within a folder, and out of the core" {
	layered_core
	object zone/own 'static int cmd_get(void) { return 0; } int zone(void) { return cmd_get(); }'
	run -0 calls
	[[ -z $output ]]
}

@test "check-calls refuses a call upwards, and names two folders that call each other" {
	layered_core
	object log/move 'int tree_find(void); int log_move(void) { return tree_find(); }'
	run -1 calls
	[[ ${lines[0]} == 'the core/log/move.o: log/ may not use tree_find of lsm/, which is above it' ]]
	[[ ${lines[1]} == 'log/ and lsm/ call each other: tree_find and log_read' ]]
	[[ ${#lines[@]} == 2 ]]
}

@test "check-calls refuses a variable, a pointer and a weak symbol from above" {
	layered_core
	for code in 'extern int trees; int zone(void) { return trees; }' \
		'int cmd_get(void); int (*hook)(void) = cmd_get;' \
		'__attribute__((weak)) int cmd_get(void); int zone(void) { return cmd_get(); }'; do
		object zone/zone "$code"
		run -1 calls
		[[ $output == 'the core/zone/zone.o: zone/ may not use '*', which is above it' ]]
	done
}

@test "check-calls refuses a folder without a layer, and what it cannot read" {
	layered_core
	object store/all 'int store;'
	run -1 calls
	[[ $output == 'the core/store/all.o: scripts/layers has no line for store/' ]]
	echo text >'the core/store/all.o'
	run -1 calls
	run -2 "$ROOT/scripts/check-calls"
}

@test "run-docs passes true output and fails false output" {
	cat >page.md <<-'END'
		```console
		$ word=one; false
		$ echo "$? $word" \
		    two
		1 one two
		```
		```sh
		$ exit
		```
		```console
		$ cat <<E >&2
		> $word
		> E
		one
		```
		```console
		$ echo unannounced
		```
	END
	run -1 "$BATS_TEST_DIRNAME/run-docs" page.md
	[[ $(grep -v '^#' <<<"$output") == $'ok 1 page.md:1\nok 2 page.md:10\nnot ok 3 page.md:16\n1..3' ]]
}
