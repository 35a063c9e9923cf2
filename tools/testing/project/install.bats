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

# main_job BINDIR LIBDIR PYTHONDIR: the demo on an image, then programs on it through kvssdd.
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
	run -0 env LD_LIBRARY_PATH="$2" PYTHONPATH="$3" python3 "$BATS_TEST_DIRNAME/installed.py" \
		"nvme-tcp://127.0.0.1:${address##*:}/places" CH-ZH
	[[ $output == Zürich ]]
}

@test "make install under a PREFIX writes only there, and runs the main job" {
	make -s -C "$ROOT" O="$BUILD" install PREFIX="$PWD/opt" DESTDIR="$PWD/staged"
	[[ -z $(find staged -type f ! -path "staged$PWD/opt/*") ]]
	mv "staged$PWD/opt" opt
	ls opt/lib/udev/rules.d/*.rules opt/share/man/man1/kvctl.1 opt/share/man/man8/kvssdd.8
	main_job "$PWD/opt/bin" "$PWD/opt/lib" "$PWD"/opt/lib/python3*/*-packages
}

@test "the packages run the main job" {
	local package

	for package in "$DEBS"/*.deb; do
		dpkg-deb --extract "$package" root
	done
	[[ -e root/lib ]] || ln -s usr/lib root/lib # as on Debian 13
	grep -q '^ExecStart=/usr/bin/kvssdd ' root/lib/systemd/system/kvssdd.service
	ls root/lib/udev/rules.d/*.rules root/usr/src/kvssd-*/{dkms.conf,Kbuild,driver/main.c}
	PKG_CONFIG_SYSROOT_DIR=$PWD/root main_job "$PWD/root/usr/bin" "$PWD"/root/usr/lib/*-linux-* \
		"$PWD/root/usr/lib/python3/dist-packages"
}

@test "only the package of Ceph's plugin needs librbd" {
	local package

	dpkg-query -s librbd-dev >/dev/null 2>&1 || skip "needs librbd-dev"
	for package in "$DEBS"/*.deb; do
		[[ $(dpkg-deb --field "$package" Depends) != *librbd* ]] || dpkg-deb --field "$package" Package
	done >users
	[[ $(<users) == libkvssd-rbd1 ]]
	[[ $(dpkg-deb --contents "$DEBS"/libkvssd-rbd1_*.deb) == *-linux-*/libkvssd-rbd.so.1* ]]
}

@test "the wheel needs no installed libkvssd, and has the package's types" {
	/usr/bin/python3 -m venv --without-pip venv
	/usr/bin/python3 -m pip --python venv/bin/python install --no-index "$BUILD"/wheel/*.whl
	"$BUILD/bin/kvctl" format data.img --size 64M
	"$BUILD/bin/kvctl" create data.img places
	"$BUILD/bin/kvctl" put data.img:places CH-BE '{"name":"Bern"}'
	cp "$BATS_TEST_DIRNAME/installed.py" .
	[[ $(venv/bin/python installed.py data.img:places CH-BE) == Bern ]]

	echo 'import kvssd; text: str = kvssd.open("a.img:a")["key"]' >wrong.py
	run -1 mypy --strict --python-executable venv/bin/python installed.py wrong.py
	[[ $output == 'wrong.py:1: error: '*'"bytes"'*'Found 1 error'* ]]
}

@test "the packages have the version of the programs" {
	[[ $("$BUILD/bin/kvctl" --version) == *" $(dpkg-deb --field "$DEBS"/kvssd_*.deb Version)" ]]
}

@test "lintian has no error or warning" {
	lintian --fail-on error,warning "$DEBS"/*.changes
}
