import { execFile, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { tempFolder } from "../../support/host.js";
import { serve } from "./setting.js";

test("curl works as people type it", async ({ skip }) => {
  if (spawnSync("curl", ["--version"]).error && !process.env.CI) skip("curl is not installed");
  const host = await serve([
    { route: "/users/{id}" },
    { route: "/form", format: "form", invoke: "form" },
    { route: "/shape", invoke: "shape" },
    { route: "/private", security: { type: "basic", user: "ada", password: "pässword" } },
  ]);
  const large = JSON.stringify("x".repeat(2_000_000));
  const cwd = tempFolder({ "a.txt": "hi", "large.json": large });
  const curl = async (path, ...flags) => {
    const all = ["-q", "-sS", "--noproxy", "*", ...flags, host.url + path];
    return (await promisify(execFile)("curl", all, { cwd, maxBuffer: 1 << 24 })).stdout;
  };
  const user = '{"user_id":"123"}';
  expect(await curl("/users/1", "-d", user)).toBe(user);
  expect(await curl("/users/1", "-d", user, "--http2")).toBe(user);
  expect(await curl("/users/1", "-d", user, "--http1.0")).toBe(user);
  expect(await curl("/users/1", "-d", user, "-H", "Transfer-Encoding: chunked")).toBe(user);
  for (const method of ["GET", "DELETE"]) {
    expect(JSON.parse(await curl("/users/1", "-X", method, "-d", user))).toMatchObject({ method, payload: user });
  }
  expect((await curl("/users/1", "--data-binary", "@large.json")) === large).toBe(true);
  expect(await curl("/users/1", "-I")).toMatch(/^HTTP\/1.1 200 OK.*X-Ringfence-CID: \w{16}/s);
  expect(JSON.parse(await curl("/users/1", "-G", "--data-urlencode", "name=Zoë")).query).toEqual([["name", "Zoë"]]);

  expect(JSON.parse(await curl("/form", "-F", "n=1", "-F", "f=@a.txt"))).toEqual([
    ["n", "1"],
    ["f", "a.txt", "text/plain", "104 105"],
  ]);
  expect(JSON.parse(await curl("/form", "--data-urlencode", "q=a&b é"))).toEqual([["q", "a&b é"]]);
  await curl("/shape?gzip&file=saved.json", "-d", user, "--compressed", "-OJ");
  expect(readFileSync(join(cwd, "saved.json"), "utf8")).toBe(user);
  expect(JSON.parse(await curl("/private", "--anyauth", "-u", "ada:pässword")).user).toBe("ada");
});
