#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# What is installed or packaged runs the main job outside the checkout.
# Packages are unpacked into a scratch folder, so this machine is left as it was.

bats_require_minimum_version 1.5.0

setup() {
	ROOT=$(realpath "$BATS_TEST_DIRNAME/../../..")
	BUILD=${KVSSD_BUILD:-$ROOT/build}
	DEBS=${KVSSD_DEBS:-$ROOT/build/deb}
	cd "$BATS_TEST_TMPDIR" || return
	unset MAKEFLAGS
}

teardown() {
	[[ -z ${SERVER:-} ]] || kill "$SERVER"
}

# main_job BINDIR LIBDIR: the demo on an image, then a C program on it through kvssdd.
main_job() {
	local address flags

	PATH=$1:/usr/bin:/bin
	kvctl format data.img --size 256M
	"$ROOT/scripts/demo" data.img >demo.txt
	grep -q '"primary_lookups":0' demo.txt
	grep -q '"name":"Zürich"' demo.txt

	read -ra flags < <(PKG_CONFIG_PATH=$2/pkgconfig pkg-config --cflags --libs kvssd)
	cp "$BATS_TEST_DIRNAME/installed.c" .
	gcc -Wall -Werror -o installed installed.c "${flags[@]}"
	mkfifo ready
	kvssdd data.img --listen 127.0.0.1:0 >ready 3>&- &
	SERVER=$!
	read -r _ _ address _ <ready
	run -0 env LD_LIBRARY_PATH="$2" ./installed "nvme-tcp://127.0.0.1:${address##*:}/places"
	[[ $output == 'AE-AJ AE-AZ AE-DU AE-FU AE-RK AE-SH AE-UQ XX-01 ' ]]
}

@test "make install under a PREFIX writes only there, and runs the main job" {
	make -s -C "$ROOT" O="$BUILD" install PREFIX="$PWD/opt" DESTDIR="$PWD/staged"
	[[ -z $(find staged -type f ! -path "staged$PWD/opt/*") ]]
	mv "staged$PWD/opt" opt
	ls opt/lib/udev/rules.d/*.rules opt/share/man/man1/kvctl.1 opt/share/man/man8/kvssdd.8
	main_job "$PWD/opt/bin" "$PWD/opt/lib"
}

@test "the packages run the main job" {
	local package

	for package in "$DEBS"/*.deb; do
		dpkg-deb --extract "$package" root
	done
	[[ -e root/lib ]] || ln -s usr/lib root/lib # as on Debian 13
	grep -q '^ExecStart=/usr/bin/kvssdd ' root/lib/systemd/system/kvssdd.service
	ls root/lib/udev/rules.d/*.rules root/usr/src/kvssd-*/{dkms.conf,Kbuild,driver/main.c}
	PKG_CONFIG_SYSROOT_DIR=$PWD/root main_job "$PWD/root/usr/bin" "$PWD"/root/usr/lib/*-linux-*
}

@test "the packages have the version of the programs" {
	[[ $("$BUILD/bin/kvctl" --version) == *" $(dpkg-deb --field "$DEBS"/kvssd_*.deb Version)" ]]
}

@test "lintian has no error or warning" {
	lintian --fail-on error,warning "$DEBS"/*.changes
}
