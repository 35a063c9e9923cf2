/* SPDX-License-Identifier: MIT */
/*
 * The inside of the target. A command goes from receive.c through request.c to
 * the core, or to controller.c, and its answer leaves through send.c. A get may
 * take shortcut.c instead.
 */
#ifndef KVSSDD_QUEUE_H
#define KVSSDD_QUEUE_H

#include "target.h"

#define QUEUE_DEPTH 128
#define NEWCOMER_DEPTH 2
#define IO_QUEUES_MAX 8
#define CAPSULE_DATA_MAX (16U << 10)
#define INPUT_SIZE (24U << 10)
#define BATCH_MAX 32 /* answers in one send */
#define FRAME_MAX (sizeof(struct pdu_transfer) + PDU_DIGEST_SIZE)

enum request_state {
	REQUEST_FREE,
	REQUEST_PARKED, /* for want of a buffer */
	REQUEST_ASKING, /* its R2T is in the output */
	REQUEST_RECEIVING,
	REQUEST_EXECUTING,
	REQUEST_ANSWERING,
};

struct request {
	struct fw_request fw;
	struct link link; /* free, parked or in the output */
	struct queue *queue;
	uint32_t buffer_len; /* of fw.data */
	uint32_t received;
	uint32_t result_high;
	uint32_t since_ms; /* when it began to wait for the peer */
	uint8_t state;
	uint8_t pool;
	bool may_retry; /* its failure leaves out Do Not Retry */
	bool corrupt; /* a data digest was wrong */
};

enum queue_state {
	QUEUE_NEW, /* before ICReq */
	QUEUE_OPEN,
	QUEUE_ENDING, /* input is dropped, while the last answers leave */
	QUEUE_CLOSED,
};

enum auth_step {
	AUTH_IDLE,
	AUTH_CHALLENGE_DUE,
	AUTH_REPLY_DUE,
	AUTH_SUCCESS_DUE,
	AUTH_CONFIRMATION_DUE,
	AUTH_FAILURE_DUE,
};

struct auth {
	enum auth_step step;
	struct dhchap chap;
	uint8_t failure;
	bool mutual;
	uint32_t sequence;
	uint8_t value[DHCHAP_HASH_MAX]; /* our challenge, and later our response */
};

struct input {
	uint32_t start, end;
	/* Inside a data PDU: whose it is, where its data began and how much is to come. */
	struct request *request;
	uint32_t data_start, data_left;
	/* The receive under way fills that buffer. Parsing may enter a data PDU while one waits. */
	bool direct;
};

/* What is being sent. */
struct batch {
	struct iovec vectors[2 * BATCH_MAX + 1];
	uint32_t first, count;
	struct list answered;
	uint32_t frames_len;
	uint8_t frames[BATCH_MAX * (2 * FRAME_MAX + PDU_DIGEST_SIZE)];
};

struct controller {
	struct fw_host fw_host;
	struct fw_admin admin;
	const struct host *host; /* NULL without a hosts file */
	struct queue *admin_queue; /* NULL once that has closed */
	uint32_t references; /* one for each queue */
	uint32_t config, status;
	uint64_t active_ms;
	uint8_t host_id[16];
	char host_nqn[NVMF_NQN_MAX + 1];
	const char *subsystem_nqn;
};

struct queue {
	struct target *target;
	void *owner;
	struct peer peer;
	struct link link, awake_link;
	enum queue_state state;
	bool awake, blocked, admitted;
	bool visits; /* discovery without a key: it may ask, but stays a newcomer */
	bool closes_when_quiet;
	uint8_t digests;
	uint64_t since_ms; /* of its creation, and later of its ending */

	struct controller *controller; /* from Connect on */
	uint16_t id, size, head;
	struct auth auth;

	struct share shares[POOL_KINDS];
	struct list parked[POOL_KINDS];
	struct list free, output;
	uint32_t slots_touched, executing;
	uint64_t started; /* commands that got their buffer */
	uint32_t gets; /* that went to the core, since it last had a thread */
	bool disturbed; /* woken since queue_attended(); atomic */
	bool has_answered; /* by the shortcut, since the last tick; atomic */
	bool greeting_due;
	struct pdu_terminate farewell; /* due while its length is not 0 */
	struct input input;
	struct batch batch;

	/* These start undefined, so that a quiet connection touches little memory. */
	struct request slots[QUEUE_DEPTH];
	uint8_t bytes[INPUT_SIZE];
};

#define SHORTCUT_BATCH (64U << 10) /* of answers, which are then sent */
#define SHORTCUT_VALUE_MAX (256U << 10)

/* Capsules that a queue at rest has received, on their way through a reader. */
struct shortcut {
	struct fw_reader *reader;
	uint8_t *input;
	size_t input_len;
	size_t passed; /* the bytes that have been looked at */
	size_t kept; /* of those, the gets that are left to the owner, which now lie first */
	uint32_t missed_nsid; /* of the last such get */
	bool sends_early; /* the first half of the answers, for the host to work on meanwhile */
	uint64_t answers;
	uint32_t output_len;
	uint8_t output[SHORTCUT_BATCH + SHORTCUT_VALUE_MAX + 2 * FRAME_MAX + PDU_DIGEST_SIZE];
};

/* Whether the owner has done anything to the queue. It needs no lock. */
static inline bool queue_is_disturbed(const struct queue *queue)
{
	return __atomic_load_n(&queue->disturbed, __ATOMIC_ACQUIRE);
}

static inline union nvmf_command request_command(const struct request *request)
{
	return (union nvmf_command){ .plain = request->fw.command };
}

/* target.c */
void queue_block(struct queue *queue);
/* Its thread has seen all that woke it. */
void queue_attended(struct queue *queue);
/* Lets the answers so far leave, and closes soon. */
void queue_end(struct queue *queue);
void queue_say(const struct queue *queue, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* receive.c */
void queue_parse(struct queue *queue);

/* send.c. The last two need no lock, on the thread that sends for the queue. */
/* As queue_output(). If other bytes are yet to go before these, the queue stays open. */
size_t queue_output_after(struct queue *queue, bool other_bytes, struct iovec **vectors);
uint32_t answer_data_offset(const struct queue *queue);
/* Puts the PDUs of a success around data that lies at that offset. Returns the size of all. */
uint32_t answer_in_place(struct queue *queue, uint8_t *pdus, uint16_t command_id, uint32_t result,
			 uint32_t data_len);

/* shortcut.c. The last two need no lock. */
/* Whether it takes gets, and is in the middle of no PDU either way. */
bool queue_is_at_rest(const struct queue *queue);
/* Answers the leading gets. True if it can go on once the output has been sent. */
bool queue_take_shortcut(struct queue *queue, struct shortcut *shortcut);
/* Moves all that is not answered to the start of the input, and returns its size. */
size_t shortcut_leftovers(struct shortcut *shortcut);

/* request.c */
/* NULL if all slots are in use. */
struct request *request_new(struct queue *queue);
void request_free(struct request *request);
/* False, with the request freed, if the capsule must be offered again later. */
bool request_start(struct request *request, const uint8_t *data, uint32_t len);
void request_execute(struct request *request);
void request_submit(struct request *request);
void request_complete(struct request *request, uint16_t status);
void queue_start_parked(struct queue *queue);

/* controller.c: Connect and properties */
uint16_t controller_connect(struct request *request);
uint16_t queue_admit(struct queue *queue);
void controller_get_property(struct request *request);
void controller_set_property(struct request *request);
/* The flush of a shutdown has succeeded. */
void controller_flushed(struct controller *controller);
void controller_close_io_queues(struct controller *controller, struct target *target);
void controller_release(struct controller *controller, struct target *target);

/* admin.c */
void admin_execute(struct request *request);
void admin_send_events(struct queue *queue);

/* auth.c */
uint16_t auth_send(struct request *request);
uint16_t auth_receive(struct request *request);

#endif
