#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# The SNIA library as a program meets it once installed.
# shellcheck disable=SC2046 # pkg-config prints several words

setup_file() {
	export ROOT=$BATS_TEST_DIRNAME/../../.. PREFIX=$BATS_FILE_TMPDIR/prefix
	export PKG_CONFIG_PATH=$PREFIX/lib/pkgconfig LD_LIBRARY_PATH=$PREFIX/lib
	MAKEFLAGS='' ${MAKE:-make} -s -C "$ROOT" install-lib install-snia PREFIX="$PREFIX"
}

setup() {
	cd "$BATS_TEST_TMPDIR" || return
}

@test "snia: the library exports the calls of its header, and no others" {
	grep -oE '\bkvs_[a-z_]+\(' "$PREFIX/include/kvs_api.h" | tr -d '(' | sort -u |
		sed '/^kvs_api$/d' >declared
	nm -D --defined-only "$PREFIX/lib/libkvssd-snia.so" |
		awk '$2 != "A" { sub(/@.*/, "", $3); print $3 }' | sort | diff declared -
}

@test "snia: a C++ program links, and hears why a device does not open" {
	echo '#include <kvs_api.h>
		int main() { kvs_device_handle d; puts(kvs_strerror(kvs_open_device("x.img", &d))); }' |
		c++ -Wall -Wextra -Werror -x c++ - -o program $(pkg-config --cflags --libs kvssd-snia)
	seq 100000 >x.img
	./program | grep 'not a kvssd image'
}
