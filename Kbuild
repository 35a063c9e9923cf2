# SPDX-License-Identifier: GPL-2.0
obj-m := kvssd.o
kvssd-y := $(addprefix driver/,buffer.o cursor.o device.o epoch.o file.o link.o main.o node.o \
	request.o submit.o sysfs.o tenant.o uring.o)

ccflags-y := -I$(src)/uapi -I$(src)/driver -I$(obj)/driver

# driver/probes.h has a line HAVE_X for each test PROBE_X in probes.c that compiles.
kvssd-probes := $(addprefix driver/,$(addsuffix .probe, \
	$(shell sed -n 's/^.ifdef PROBE_\([A-Z0-9_]*\).*/\1/p' $(src)/driver/probes.c)))
targets += $(kvssd-probes) driver/probes.h

quiet_cmd_kvssd_probe = PROBE   $* on $(KERNELRELEASE)
      cmd_kvssd_probe = if $(CC) $(c_flags) -DPROBE_$* -w -fsyntax-only $< 2>/dev/null; then \
	echo '$(pound)define HAVE_$*'; fi >$@

$(obj)/driver/%.probe: $(src)/driver/probes.c $(objtree)/include/generated/utsrelease.h FORCE
	$(call if_changed,kvssd_probe)

quiet_cmd_kvssd_probes = GEN     $@
      cmd_kvssd_probes = cat $(real-prereqs) >$@

$(obj)/driver/probes.h: $(addprefix $(obj)/,$(kvssd-probes)) FORCE
	$(call if_changed,kvssd_probes)

$(addprefix $(obj)/,$(kvssd-y)): $(obj)/driver/probes.h
