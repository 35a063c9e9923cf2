// SPDX-License-Identifier: MIT
/*
 * The device's side of DH-HMAC-CHAP. Each queue authenticates by itself, may do
 * so again later, and ends at its first failure. Handlers of messages return an
 * enum dhchap_failure, or 0.
 */
#include <string.h>

#include "queue.h"

static bool is_offered(const uint8_t *ids, uint8_t count, uint8_t id)
{
	return memchr(ids, id, MIN(count, sizeof(((struct dhchap_offer *)0)->hashes)));
}

/* The longest hash, and the cheapest group that is one. */
static uint8_t choose(struct dhchap *chap, const struct dhchap_offer *offer)
{
	for (chap->hash = DHCHAP_HASHES; chap->hash; chap->hash--)
		if (is_offered(offer->hashes, offer->hash_count, chap->hash))
			break;
	if (!chap->hash)
		return DHCHAP_BAD_HASH;
	for (uint8_t i = 1; i <= DHCHAP_GROUPS; i++) {
		chap->group = i % DHCHAP_GROUPS;
		if (is_offered(offer->groups, offer->group_count, chap->group))
			return 0;
	}
	return DHCHAP_BAD_GROUP;
}

static uint8_t take_negotiation(struct queue *queue, const struct dhchap_header *header,
				const uint8_t *message, uint32_t len)
{
	struct auth *auth = &queue->auth;
	struct dhchap_offer offer;

	dhchap_end(&auth->chap);
	auth->chap.transaction = header->transaction;
	auth->chap.host_nqn = queue->controller->host_nqn;
	auth->chap.subsystem_nqn = queue->controller->subsystem_nqn;
	auth->step = AUTH_CHALLENGE_DUE;
	if (header->negotiate.concatenation)
		return DHCHAP_BAD_CONCATENATION;
	if (len < DHCHAP_SHORT_HEADER + header->negotiate.offers * sizeof(offer))
		return DHCHAP_BAD_PAYLOAD;
	for (size_t i = 0; i < header->negotiate.offers; i++) {
		memcpy(&offer, message + DHCHAP_SHORT_HEADER + i * sizeof(offer), sizeof(offer));
		if (offer.protocol == DHCHAP_PROTOCOL_ID)
			return choose(&auth->chap, &offer);
	}
	return DHCHAP_BAD_PROTOCOL;
}

static uint8_t take_reply(struct queue *queue, const struct dhchap_header *header,
			  const uint8_t *message, uint32_t len)
{
	const struct host *host = queue->controller->host;
	struct auth *auth = &queue->auth;
	size_t hash_len = dhchap_hash_len(auth->chap.hash);
	const uint8_t *response = message + sizeof(*header), *challenge = response + hash_len;

	if (header->hash_len != hash_len ||
	    header->public_len != dhchap_public_len(auth->chap.group) ||
	    len < sizeof(*header) + 2 * hash_len + header->public_len ||
	    dhchap_agree(&auth->chap, challenge + hash_len))
		return DHCHAP_BAD_PAYLOAD;
	if (!dhchap_verify(&auth->chap, DHCHAP_HOST, &host->key, auth->value, auth->sequence,
			   response))
		return DHCHAP_FAILED;

	auth->step = AUTH_SUCCESS_DUE;
	auth->mutual = header->mutual;
	if (!auth->mutual)
		return 0;
	if (!host->device_key.len) {
		queue_say(queue, "%s asks the device for a key, and its line has no device-key=",
			  host->nqn);
		return DHCHAP_FAILED;
	}
	if (!memcmp(challenge, auth->value, hash_len) ||
	    dhchap_respond(&auth->chap, DHCHAP_DEVICE, &host->device_key, challenge,
			   header->sequence, auth->value))
		return DHCHAP_FAILED;
	return 0;
}

static uint8_t take_message(struct queue *queue, const uint8_t *message, uint32_t len)
{
	struct dhchap_header header = {};
	struct auth *auth = &queue->auth;

	if (len < DHCHAP_SHORT_HEADER)
		return DHCHAP_BAD_PAYLOAD;
	memcpy(&header, message, MIN(len, sizeof(header)));
	/* A newcomer has one try, so that it cannot keep the server computing. */
	if (header.kind == DHCHAP_NEGOTIATE && (auth->step == AUTH_IDLE || queue->admitted))
		return take_negotiation(queue, &header, message, len);
	if (header.transaction != auth->chap.transaction)
		return DHCHAP_BAD_PAYLOAD;
	if (header.kind == DHCHAP_REPLY && auth->step == AUTH_REPLY_DUE)
		return take_reply(queue, &header, message, len);
	if (header.kind == DHCHAP_HOST_SUCCESS && auth->step == AUTH_CONFIRMATION_DUE) {
		auth->step = AUTH_IDLE;
		return 0;
	}
	if (header.kind == DHCHAP_HOST_FAILURE) {
		queue_say(queue, "%s does not accept the device's proof",
			  queue->controller->host_nqn);
		queue_end(queue);
		return 0;
	}
	return DHCHAP_BAD_MESSAGE;
}

static void fail_authentication(struct queue *queue, uint8_t failure)
{
	queue_say(queue, "refused: %s %s", queue->controller->host_nqn,
		  failure == DHCHAP_FAILED ? "failed to authenticate" :
					     "sent an unusable DH-HMAC-CHAP message");
	queue->auth.failure = failure;
	queue->auth.step = AUTH_FAILURE_DUE;
}

static bool is_dhchap(const struct request *request)
{
	union nvmf_command command = request_command(request);

	return command.auth.protocol >> 8 == NVMF_AUTH_DHCHAP >> 8 && command.auth.len &&
	       command.auth.len == request->fw.data_len;
}

/*
 * From 6.12, Linux removes its controller if a reconnect gets the message that authentication
 * failed, though the hosts file may be mended a moment later. A host with keep-alive, as a
 * kernel is, therefore gets a failed command in place of that message. It repeats the command
 * a few times, to the same answer, and then connects anew.
 */
static bool refuses_softly(const struct queue *queue)
{
	return queue->auth.step == AUTH_FAILURE_DUE && !queue->admitted &&
	       queue->controller->admin.keep_alive_ms;
}

uint16_t auth_send(struct request *request)
{
	struct queue *queue = request->queue;
	uint16_t status;

	if (!is_dhchap(request))
		return KVSSD_SC_INVALID;
	if (queue->auth.step != AUTH_FAILURE_DUE) {
		uint8_t failure = take_message(queue, request->fw.data, request->fw.data_len);

		if (failure)
			fail_authentication(queue, failure);
	} else if (!refuses_softly(queue)) {
		queue_end(queue);
		return NVMF_SC_SEQUENCE;
	}
	if (refuses_softly(queue)) {
		request->may_retry = true;
		return KVSSD_SC_DENIED;
	}
	if (queue->auth.step != AUTH_SUCCESS_DUE || queue->admitted)
		return KVSSD_SC_OK;
	status = queue_admit(queue);
	request->may_retry = true;
	if (status)
		queue_end(queue);
	return status;
}

/* These fill in a message, and return its length. */
static size_t put_challenge(struct auth *auth, struct dhchap_header *header, uint8_t *body)
{
	size_t hash_len = dhchap_hash_len(auth->chap.hash);

	if (dhchap_random(auth->value, hash_len) ||
	    dhchap_random(&auth->sequence, sizeof(auth->sequence)) ||
	    dhchap_generate(&auth->chap, body + hash_len))
		return 0;
	auth->sequence |= 1; /* 0 has a meaning of its own */
	auth->step = AUTH_REPLY_DUE;
	header->kind = DHCHAP_CHALLENGE;
	header->hash_len = (uint8_t)hash_len;
	header->hash = auth->chap.hash;
	header->group = auth->chap.group;
	header->public_len = (uint16_t)dhchap_public_len(auth->chap.group);
	header->sequence = auth->sequence;
	memcpy(body, auth->value, hash_len);
	return sizeof(*header) + hash_len + header->public_len;
}

static size_t put_success(struct auth *auth, struct dhchap_header *header, uint8_t *body)
{
	size_t hash_len = dhchap_hash_len(auth->chap.hash);

	auth->step = auth->mutual ? AUTH_CONFIRMATION_DUE : AUTH_IDLE;
	header->kind = DHCHAP_DEVICE_SUCCESS;
	header->hash_len = (uint8_t)hash_len;
	header->mutual = auth->mutual;
	if (auth->mutual)
		memcpy(body, auth->value, hash_len);
	return sizeof(*header) + (auth->mutual ? hash_len : 0);
}

uint16_t auth_receive(struct request *request)
{
	struct queue *queue = request->queue;
	struct auth *auth = &queue->auth;
	struct {
		struct dhchap_header header;
		uint8_t body[DHCHAP_HASH_MAX + DHCHAP_PUBLIC_MAX];
	} message = { .header.transaction = auth->chap.transaction };
	size_t len = 0;

	if (!is_dhchap(request))
		return KVSSD_SC_INVALID;
	if (auth->step == AUTH_CHALLENGE_DUE)
		len = put_challenge(auth, &message.header, message.body);
	else if (auth->step == AUTH_SUCCESS_DUE)
		len = put_success(auth, &message.header, message.body);
	if (!len) {
		if (auth->step != AUTH_FAILURE_DUE)
			fail_authentication(queue, DHCHAP_BAD_MESSAGE);
		message.header.kind = DHCHAP_DEVICE_FAILURE;
		message.header.failure.code = 1;
		message.header.failure.why = auth->failure;
		len = DHCHAP_SHORT_HEADER;
		queue_end(queue);
	}
	if (len > request->fw.data_len) {
		queue_end(queue);
		return KVSSD_SC_INVALID;
	}
	memset(request->fw.data, 0, request->fw.data_len);
	memcpy(request->fw.data, &message, len);
	request->fw.returned = request->fw.data_len;
	return KVSSD_SC_OK;
}
