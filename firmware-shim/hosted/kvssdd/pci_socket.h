/* SPDX-License-Identifier: MIT */
/* The vfio-user socket of the PCIe device. One virtual machine at a time has the device. */
#ifndef KVSSDD_PCI_SOCKET_H
#define KVSSDD_PCI_SOCKET_H

#include "hangup.h"
#include "pci.h"
#include "vfio/vfio_user.h"
#include "watch.h"

struct pci_socket {
	const char *path; /* set while it listens */
	struct watch listener, client;
	bool has_caller;
	struct vfio_user server;
	struct hangup hangup;
	struct pci pci;
};

int pci_socket_start(struct pci_socket *socket, int epoll, const char *path, struct fw *fw,
		     struct cause *cause);
/* Admits a virtual machine, and runs the device. True if there is more to do without waiting. */
bool pci_socket_serve(struct pci_socket *socket);
/* Unplugs the device, and removes the socket's file. */
void pci_socket_close(struct pci_socket *socket);

#endif
