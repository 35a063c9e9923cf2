// SPDX-License-Identifier: MIT
#include "sched/account.h"

#include "sched/fiber.h"

void account_put(struct account *account)
{
	fw_assert(account->refs);
	if (unlikely(account->released.fibers.first))
		wake_all(&account->released);
	if (unlikely(!--account->refs))
		account->destroy(account);
}
