/** Who has which phones. */

import { decode, invoke, kv, on, refuse, response } from "ringfence/guest-sdk";
import { Bill, Lines, User } from "./models";

export * from "ringfence/guest-sdk/exports";

@json
class Search {
  /** Only names that begin with this. */
  prefix: string = "";
  limit: u8 = 20;
}

@json
class Lookup {
  name!: string;
}

@json
class BillRequest extends Lookup {
  /** Passed on to the billing system. */
  priority: string = "normal";
}

/** Lists names, in order. */
on<Search, string[]>("list", (search: Search): string[] => {
  const page = kv.list(search.prefix, null, max(1, <i32>search.limit));
  return page.error === null ? page.keys : refuse<string[]>(page.error!.message, 400);
});

/**
 * Shows one entry.
 * @status 404 Nobody has that name.
 */
on<Lookup, User>("show", (lookup: Lookup): User => {
  const stored = kv.get(lookup.name);
  return stored.hasBody ? stored.json<User>() : refuse<User>(`nobody is called ${lookup.name}`, 404);
});

/**
 * Adds an entry, or replaces it.
 * @status 200 It was replaced.
 * @status 201 It is new.
 */
on<User, User>("save", (user: User): User => {
  if (!kv.get(user.name).hasBody) response().withStatus(201);
  return kv.set(user.name, user).error === null ? user : refuse<User>("the directory cannot store it", 503);
});

/**
 * Adds up what someone's phones owe.
 * @status 404 Nobody has that name.
 * @status 502 The billing system gave no usable answer.
 */
on<BillRequest, Bill>("bill", (request: BillRequest): Bill => {
  const stored = kv.get(request.name);
  if (!stored.hasBody) return refuse<Bill>(`nobody is called ${request.name}`, 404);
  const phones = stored.json<User>().phones;
  const lines: Lines = { numbers: [], priority: request.priority };
  for (let index = 0; index < phones.length; index++) lines.numbers.push(phones[index].number);
  const bill = decode<Bill>(invoke("*accounts", "total", lines));
  if (bill.error === null) return bill.value;
  console.warn(bill.error!.message);
  return refuse<Bill>("the billing system gave no usable answer", 502);
});
