/** Asks the billing system what lines owe. It has no channel: the directory calls it. */

import { Connection, decode, on, Params, refuse } from "ringfence/guest-sdk";
import { Bill, Lines } from "./models";

export * from "ringfence/guest-sdk/exports";

/** What the billing system answers. Its other keys are passed over. */
@json
class Balance {
  @alias("balance_cents") cents!: i64;
}

const billing = new Connection("*billing");

/** Adds up the balances of some lines. */
on<Lines, Bill>("total", (lines: Lines): Bill => {
  const bill = new Bill();
  for (let index = 0; index < lines.numbers.length; index++) {
    const number = lines.numbers[index];
    const reply = billing.get({ params: new Params().add("phone_no", number).add("priority", lines.priority) });
    if (reply.error === null && !reply.isSuccess) return refuse<Bill>(`billing answered ${reply.status}`, 502);
    const balance = decode<Balance>(reply);
    if (balance.error !== null) return refuse<Bill>(`billing: ${balance.error!.message}`, 502);
    bill.charges.push({ number, cents: balance.value.cents });
    bill.totalCents += balance.value.cents;
  }
  return bill;
});
