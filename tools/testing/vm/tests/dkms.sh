# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# The hooks that run when a kernel is installed. The kernels' headers are stand-ins.
# quick: none
# prepare: "$TOP/scripts/deps" dkms
# options: --no-connect

# install_kernel RELEASE RECIPE: as its package would, where RECIPE builds the module in $(M).
install_kernel() {
	mkdir -p "/lib/modules/$1/build/include"
	printf 'modules:\n\t%s\nclean:\n' "$2" >"/lib/modules/$1/build/Makefile"
	run-parts --exit-on-error --regex '^dkms' --arg="$1" /etc/kernel/postinst.d 2>&1 | tee said
}

test_a_failed_build_does_not_fail_the_kernel_and_a_good_one_is_installed() {
	local target link

	mount -o remount,bind,rw /
	mkdir /usr/src/kvssd-1
	cp -r "$TOP"/{Kbuild,driver,uapi} /usr/src/kvssd-1
	sed 's/#MODULE_VERSION#/1/' "$TOP/debian/kvssd-dkms.dkms" >/usr/src/kvssd-1/dkms.conf
	install -D "$TOP/debian/kvssd-dkms.hook" /usr/share/kvssd-dkms/kvssd-dkms.hook
	while read -r target link; do ln -sf "/$target" "/$link"; done <"$TOP/debian/kvssd-dkms.links"
	dkms add kvssd/1

	install_kernel 99.1.0 false
	grep 'did not build for 99.1.0' said
	install_kernel 99.2.0 "cp $(modinfo -n kvssd) \$(M)"
	dkms status kvssd/1 -k 99.2.0 | grep ': installed'
}
