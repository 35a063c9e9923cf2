// SPDX-License-Identifier: MIT
#include <sys/socket.h>
#include <unistd.h>

#include "message.h"
#include "pci_socket.h"

static void unplug(struct pci_socket *socket)
{
	watch_stop(&socket->client);
	vfio_user_detach(&socket->server);
	hangup_stop(&socket->hangup);
}

static void client_ready(struct watch *watch, uint32_t events)
{
	struct pci_socket *socket = container_of(watch, struct pci_socket, client);

	(void)events;
	if (vfio_user_serve(&socket->server))
		watch_change(watch, vfio_user_is_sending(&socket->server) ? EPOLLOUT : EPOLLIN);
	else
		unplug(socket);
}

/* The accept waits for pci_socket_serve(), so that a client that has just left is noticed first. */
static void listener_ready(struct watch *watch, uint32_t events)
{
	(void)events;
	container_of(watch, struct pci_socket, listener)->has_caller = true;
}

static void admit(struct pci_socket *socket)
{
	int fd = accept4(socket->listener.fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);

	socket->has_caller = false;
	if (fd < 0)
		return;
	if (socket->server.fd >= 0) {
		say_of_peer(socket->pci.now_ms, socket->path,
			    "refused: another virtual machine has the device");
		vfio_user_hang_up(fd);
	} else if (watch_start(&socket->client, socket->listener.epoll, fd, EPOLLIN,
			       client_ready)) {
		vfio_user_attach(&socket->server, &socket->pci.function, fd);
		hangup_start(&socket->hangup, fd);
	} else {
		vfio_user_hang_up(fd);
	}
}

int pci_socket_start(struct pci_socket *socket, int epoll, const char *path, struct fw *fw,
		     struct cause *cause)
{
	int fd = vfio_user_listen(path, cause);

	if (fd < 0)
		return fd;
	socket->path = path;
	socket->server.fd = -1;
	pci_init(&socket->pci, fw);
	if (!watch_start(&socket->listener, epoll, fd, EPOLLIN, listener_ready))
		return cause_errno(cause, "epoll");
	return 0;
}

bool pci_socket_serve(struct pci_socket *socket)
{
	if (socket->has_caller)
		admit(socket);
	return pci_poll(&socket->pci);
}

void pci_socket_close(struct pci_socket *socket)
{
	if (!socket->path)
		return;
	if (socket->server.fd >= 0)
		unplug(socket);
	unlink(socket->path);
	close(socket->listener.fd);
	socket->path = NULL;
}
