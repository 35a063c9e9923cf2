// SPDX-License-Identifier: MIT
/* The socket of vfio-user: listening, and messages with their descriptors. */
#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "vfio_user.h"

#define MESSAGES_AT_ONCE 64

enum progress {
	PROGRESS_DONE,
	PROGRESS_LATER,
	PROGRESS_GONE,
};

static int new_socket(void)
{
	return socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
}

static int clear_path(const struct sockaddr_un *address, struct cause *cause)
{
	struct stat st;
	bool stale;
	int fd;

	if (lstat(address->sun_path, &st))
		return 0;
	if (!S_ISSOCK(st.st_mode))
		return cause_set(cause, -EEXIST, "it exists, and is not a socket");
	fd = new_socket();
	if (fd < 0)
		return cause_errno(cause, NULL);
	stale = connect(fd, (const void *)address, sizeof(*address)) && errno == ECONNREFUSED;
	close(fd);
	if (!stale)
		return cause_set(cause, -EADDRINUSE, "another server listens there");
	return unlink(address->sun_path) ? cause_errno(cause, NULL) : 0;
}

int vfio_user_listen(const char *path, struct cause *cause)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	size_t len = strlen(path);
	int fd, err;

	if (!len || len >= sizeof(address.sun_path))
		return cause_set(cause, -ENAMETOOLONG, "a socket's path has 1 to %zu bytes",
				 sizeof(address.sun_path) - 1);
	memcpy(address.sun_path, path, len);
	err = clear_path(&address, cause);
	if (err)
		return err;
	fd = new_socket();
	if (fd < 0)
		return cause_errno(cause, NULL);
	/* Linux gives the file the mode that the socket has when it is bound. */
	if (!fchmod(fd, S_IRUSR | S_IWUSR) && !bind(fd, (const void *)&address, sizeof(address)) &&
	    !listen(fd, 4))
		return fd;
	err = cause_errno(cause, NULL);
	close(fd);
	return err;
}

void vfio_user_attach(struct vfio_user *server, struct function *function, int fd)
{
	server->function = function;
	server->fd = fd;
	server->received = server->unsent = server->message.fd_count = 0;
}

static void close_fds(struct vfio_user_message *message)
{
	for (uint32_t i = 0; i < message->fd_count; i++)
		if (message->fds[i] >= 0)
			close(message->fds[i]);
	message->fd_count = 0;
}

void vfio_user_hang_up(int fd)
{
	char unread[1024];

	shutdown(fd, SHUT_RDWR);
	while (recv(fd, unread, sizeof(unread), MSG_DONTWAIT) > 0)
		;
	close(fd);
}

void vfio_user_detach(struct vfio_user *server)
{
	close_fds(&server->message);
	vfio_user_hang_up(server->fd);
	server->fd = -1;
	function_unplug(server->function);
}

static enum progress broken(struct vfio_user *server, const char *text)
{
	server->function->model->complain(server->function, text);
	return PROGRESS_GONE;
}

/* False if there are more than a message may have. */
static bool take_fds(struct vfio_user_message *message, struct msghdr *packet)
{
	bool fit = !(packet->msg_flags & MSG_CTRUNC);

	for (struct cmsghdr *part = CMSG_FIRSTHDR(packet); part; part = CMSG_NXTHDR(packet, part)) {
		for (size_t at = 0; CMSG_LEN(at) < part->cmsg_len; at += sizeof(int)) {
			int fd = (int)load32(CMSG_DATA(part) + at);

			fit &= message->fd_count < VFIO_USER_FDS_MAX;
			if (fit)
				message->fds[message->fd_count++] = fd;
			else
				close(fd);
		}
	}
	return fit;
}

/* It never reads past the message, whose descriptors could then not be told from the next's. */
static enum progress receive(struct vfio_user *server, uint32_t size)
{
	union {
		struct cmsghdr aligned;
		char bytes[CMSG_SPACE(sizeof(server->message.fds))];
	} control;

	while (server->received < size) {
		struct iovec room = { (char *)&server->message + server->received,
				      size - server->received };
		struct msghdr packet = { .msg_iov = &room,
					 .msg_iovlen = 1,
					 .msg_control = &control,
					 .msg_controllen = sizeof(control) };
		ssize_t got = recvmsg(server->fd, &packet, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);

		if (got <= 0)
			return got && errno == EAGAIN ? PROGRESS_LATER : PROGRESS_GONE;
		if (!take_fds(&server->message, &packet))
			return broken(server, "unplugged: a message has too many descriptors");
		server->received += (uint32_t)got;
	}
	return PROGRESS_DONE;
}

static enum progress send_reply(struct vfio_user *server)
{
	const char *end = (char *)&server->message + server->message.header.size;

	while (server->unsent) {
		ssize_t sent = send(server->fd, end - server->unsent, server->unsent,
				    MSG_DONTWAIT | MSG_NOSIGNAL);

		if (sent < 0)
			return errno == EAGAIN ? PROGRESS_LATER : PROGRESS_GONE;
		server->unsent -= (uint32_t)sent;
	}
	return PROGRESS_DONE;
}

static enum progress serve_one(struct vfio_user *server)
{
	struct vfio_user_message *message = &server->message;
	const struct vfio_user_header *header = &message->header;
	enum progress progress = receive(server, sizeof(*header));
	bool wants_reply;

	if (progress)
		return progress;
	if (header->size < sizeof(*header) || header->flags & VFIO_USER_TYPE ||
	    header->size > sizeof(*header) + sizeof(message->body))
		return broken(server, "unplugged: it does not speak vfio-user");
	progress = receive(server, header->size);
	if (progress)
		return progress;
	wants_reply = !(header->flags & VFIO_USER_NO_REPLY);
	vfio_user_execute(server->function, message);
	close_fds(message);
	server->received = 0;
	server->unsent = wants_reply ? header->size : 0;
	return send_reply(server);
}

bool vfio_user_serve(struct vfio_user *server)
{
	enum progress progress = server->unsent ? send_reply(server) : PROGRESS_DONE;

	for (int i = 0; !progress && i < MESSAGES_AT_ONCE; i++)
		progress = serve_one(server);
	return progress != PROGRESS_GONE;
}
