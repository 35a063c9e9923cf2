// SPDX-License-Identifier: MIT
/*
 * The client is ours, since a library's would allocate and copy for each command, and that would
 * count against Valkey. Each command and each answer has a known size.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <string.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <unistd.h>

#include "valkey.h"

#define SET_HEAD "*3\r\n$3\r\nSET\r\n$16\r\n"
#define GET_HEAD "*2\r\n$3\r\nGET\r\n$16\r\n"
#define VALUE_HEAD "$1024\r\n"
#define OK "+OK\r\n"
#define LEN(text) (sizeof(text) - 1)
#define MESSAGE_MAX (TCP_VALUE_SIZE + 64)

_Static_assert(KEY_LEN == 16 && TCP_VALUE_SIZE == 1024, "the heads give these sizes");

/* Valkey takes no port 0. If another gets this one first, it fails, and we do not connect. */
static struct sockaddr_in free_address(void)
{
	struct sockaddr_in address = { AF_INET, .sin_addr = { htonl(INADDR_LOOPBACK) } };
	int fd = socket(AF_INET, SOCK_STREAM, 0);
	socklen_t len = sizeof(address);

	if (fd < 0 || bind(fd, (void *)&address, len) || getsockname(fd, (void *)&address, &len))
		die("no free port: %m");
	close(fd);
	return address;
}

static void configure(int port, unsigned long long password)
{
	FILE *file = fopen("valkey.conf", "w");

	if (!file)
		die("valkey.conf: %m");
	fprintf(file,
		"bind 127.0.0.1\nport %d\nrequirepass %llx\nsave \"\"\nappendonly yes\n"
		"appendfsync everysec\nauto-aof-rewrite-percentage 0\nrdbcompression no\n"
		"latency-tracking no\n",
		port, password);
	if (fclose(file))
		die("valkey.conf: %m");
}

void valkey_start(struct valkey *valkey)
{
	struct sockaddr_in address = free_address();
	unsigned long long password;
	char answer[LEN(OK)];

	if (getrandom(&password, sizeof(password), 0) != sizeof(password))
		die("getrandom: %m");
	configure(ntohs(address.sin_port), password);
	valkey->program = program_start((const char *[]){ "valkey-server", "./valkey.conf", NULL });
	program_await(&valkey->program, "Ready to accept connections");
	valkey->socket = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (valkey->socket < 0 || connect(valkey->socket, (void *)&address, sizeof(address)) ||
	    setsockopt(valkey->socket, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int)))
		die("Valkey: %m");
	dprintf(valkey->socket, "AUTH %llx\r\n", password);
	if (recv(valkey->socket, answer, LEN(OK), MSG_WAITALL) != LEN(OK) ||
	    memcmp(answer, OK, LEN(OK)) != 0)
		die("Valkey refused its password");
}

void valkey_stop(struct valkey *valkey)
{
	close(valkey->socket);
	program_stop(&valkey->program, SIGTERM);
}

static char *add_command(char *at, bool is_put, uint64_t i)
{
	at = mempcpy(at, is_put ? SET_HEAD : GET_HEAD, LEN(SET_HEAD));
	key_of(i, at);
	at = mempcpy(at + KEY_LEN, "\r\n", 2);
	if (!is_put)
		return at;
	at = mempcpy(at, VALUE_HEAD, LEN(VALUE_HEAD));
	at = mempcpy(at, value_of(i, 0), TCP_VALUE_SIZE);
	return mempcpy(at, "\r\n", 2);
}

void valkey_drive(struct valkey *valkey, struct traffic traffic)
{
	static char out[TCP_DEPTH_MAX * MESSAGE_MAX], in[TCP_DEPTH_MAX * MESSAGE_MAX];
	const size_t answer_len = traffic.puts ? LEN(OK) : LEN(VALUE_HEAD) + TCP_VALUE_SIZE + 2;
	const char *head = traffic.puts ? OK : VALUE_HEAD;
	uint64_t records[TCP_DEPTH_MAX] = { 0 }, sent = 0, ended = 0;
	size_t held = 0;

	while (ended < traffic.commands) {
		char *end = out, *at = in;
		ssize_t len;

		for (; sent < traffic.commands && sent - ended < traffic.depth; sent++) {
			records[sent % TCP_DEPTH_MAX] = traffic_record(&traffic, sent);
			end = add_command(end, traffic.puts, records[sent % TCP_DEPTH_MAX]);
		}
		if (end > out && send(valkey->socket, out, end - out, MSG_NOSIGNAL) != end - out)
			die("Valkey: %m");
		len = recv(valkey->socket, in + held, sizeof(in) - held, 0);
		if (len <= 0)
			die("Valkey has closed the connection");
		for (held += len; held && *at == *head && held >= answer_len; ended++) {
			if (!traffic.puts)
				check_value(records[ended % TCP_DEPTH_MAX], 0, at + LEN(VALUE_HEAD),
					    TCP_VALUE_SIZE, TCP_VALUE_SIZE);
			at += answer_len;
			held -= answer_len;
		}
		if (memcmp(at, head, MIN(held, strlen(head))) != 0)
			die("Valkey answered: %.*s", (int)MIN(held, 100), at);
		memmove(in, at, held);
	}
}
