#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# shellcheck disable=SC2046 # pkg-config prints several words

setup_file() {
	export ROOT=$BATS_TEST_DIRNAME/../../.. PREFIX=$BATS_FILE_TMPDIR/prefix
	export PKG_CONFIG_PATH=$PREFIX/lib/pkgconfig LD_LIBRARY_PATH=$PREFIX/lib
	export PATH=${KVSSD_BUILD:-$ROOT/build}/bin:$PATH
	MAKEFLAGS='' ${MAKE:-make} -s -C "$ROOT" install-lib PREFIX="$PREFIX"
}

setup() {
	cd "$BATS_TEST_TMPDIR" || return
	kvctl format data.img --size 64M
	kvctl create data.img alice
}

build_example() {
	cc -std=c99 -Wall -Wextra -Werror "$ROOT/Documentation/examples/$1.c" -o "$1" \
		$(pkg-config --cflags --libs kvssd)
}

exported() {
	nm -D --defined-only "$PREFIX/lib/libkvssd.so" | awk '$2 != "A" { print $3 }' | LC_ALL=C sort
}

@test "lib: the exported symbols and their versions are the pinned ones" {
	diff "$BATS_TEST_DIRNAME/symbols" <(exported)
	readelf -d "$PREFIX/lib/libkvssd.so" | grep -F 'soname: [libkvssd.so.1]'
}

@test "lib: dlclose leaves the code that an open image's threads run" {
	readelf -d "$PREFIX/lib/libkvssd.so" | grep NODELETE
}

@test "lib: each call takes and returns the pinned types" {
	gcc -fsyntax-only -aux-info declared -x c "$PREFIX/include/kvssd.h"
	sed -n 's|^/\* .*/kvssd\.h:.* \*/ extern ||p' declared | diff "$BATS_TEST_DIRNAME/prototypes" -
}

@test "lib: the header, the library and the man page name the same calls" {
	grep -oE '\bkvssd_[a-z_]+\(' "$PREFIX/include/kvssd.h" | tr -d '(' | sort -u >declared
	diff declared <(exported | cut -d@ -f1 | sort)
	while read -r call; do
		grep -qw "$call" "$PREFIX/share/man/man3/$call.3"
	done <declared
}

@test "lib: no symbol is left undefined, and no heavy library is loaded at the start" {
	ldd -r "$PREFIX/lib/libkvssd.so" >needs 2>&1
	grep liburing needs
	[ "$(grep -cE 'undefined|libcrypto|libnvme' needs)" = 0 ]
}

@test "lib: a C++ program links" {
	echo '#include <kvssd.h>
		int main() { return kvssd_name_transport("a.img", nullptr) != KVSSD_TRANSPORT_IMAGE; }' |
		c++ -Wall -Wextra -Werror -x c++ - -o program $(pkg-config --cflags --libs kvssd)
	./program
}

@test "lib: counter.c counts each of many processes once" {
	build_example counter
	diff <(seq 40) <(seq 40 | xargs -P 8 -I {} ./counter data.img:alice visits | sort -n)
	[ "$(kvctl get data.img:alice visits)" = 40 ]
	[ "$(./counter data.img:bob visits 2>&1)" = "counter: data.img:bob: the device has no tenant 'bob'" ]
}

@test "lib: orders.c finds what sort finds" {
	build_example orders
	awk 'BEGIN { for (i = 7; i < 1000; i += 50)
		printf "order/%04d {\"customer\":7,\"cents\":%d}\n", i, i * 37 % 1009 }' |
		sort -t: -k3,3nr | sed -n 1,2p >expected
	./orders data.img:alice | diff expected -
	./orders data.img:alice | diff expected -
}

@test "lib: it can neither print nor exit, and the loader adds no library to the start" {
	[ "$(ldd "$PREFIX/lib/libkvssd.so" | grep -cE 'libunistring|libz')" = 0 ]
	nm -Du "$PREFIX/lib/libkvssd.so" >imported
	grep -qw malloc imported
	[ "$(grep -cwE 'exit|_exit|stdout|stderr|printf|puts|perror' imported)" = 0 ]
}

@test "lib: import.c loads gzipped text, and tells what it skipped" {
	build_example import
	printf 'id,name\n1,Zürich\n2,a,b\n' | gzip >in.gz
	[ "$(./import data.img:alice in.gz id 2>said)" = '1 stored, 1 skipped' ]
	grep -F 'in.gz: line 3 is skipped' said
	[ "$(kvctl get data.img:alice 1)" = '{"id":1,"name":"Zürich"}' ]
}
