import { describe, expect, test } from "vitest";
import { Bell } from "#host/ring/bell.js";
import { createRing } from "#host/ring/layout.js";
import { EMPTY, RingReader } from "#host/ring/reader.js";
import { FULL, RingWriter } from "#host/ring/writer.js";
import { Random } from "../fuzz/settings.js";

function open(capacity, position) {
  const ring = createRing(capacity, position);
  return { writer: new RingWriter(ring), reader: new RingReader(ring) };
}

describe("a ring", () => {
  test.each([[8], [100], [64, 4]])("is refused with the capacity %i or its position", (capacity, position) => {
    expect(() => createRing(capacity, position)).toThrow(RangeError);
  });

  test("shows a record only once it is published", () => {
    const { writer, reader } = open(64);
    const at = writer.claim(12);
    expect(reader.refresh()).toBe(false);
    expect([writer.publish(), writer.publish()]).toEqual([true, false]);
    expect([reader.refresh(), reader.next(), reader.next()]).toEqual([true, at, EMPTY]);
  });

  test("uses every byte, and gives room back only on release", () => {
    const { writer, reader } = open(64);
    expect([32, 17, 8, 4].map((size) => writer.claim(size))).toEqual([0, 32, 56, FULL]);
    writer.publish();
    reader.refresh();
    reader.next();
    expect([writer.hasNewRoom, writer.claim(4)]).toEqual([false, FULL]);
    reader.release();
    expect([writer.hasNewRoom, writer.claim(32), writer.claim(4)]).toEqual([true, 0, FULL]);
  });

  test("takes a record of half its capacity at any offset, and none larger", () => {
    for (let position = 0; position < 64; position += 8) {
      const { writer, reader } = open(64, position);
      expect(() => writer.claim(33)).toThrow(/too large/);
      const at = writer.claim(32);
      expect(at).toBe(position <= 32 ? position : 0);
      writer.publish();
      reader.refresh();
      expect([reader.next(), reader.next()]).toEqual([at, EMPTY]);
    }
  });

  test("tells the reader once that the writer wants room", () => {
    const { writer, reader } = open(64);
    expect(reader.release()).toBe(false);
    writer.askForRoom();
    expect([reader.release(), reader.release()]).toEqual([true, false]);
  });

  test.each([0, 2 ** 31 - 256, -256])("is a queue under any order of steps, from position %i", (position) => {
    const { writer, reader } = open(128, position);
    const random = new Random(position);
    let [claimed, read, full] = [0, 0, 0];
    const steps = [
      () => {
        const at = writer.claim(8 + random.below(57));
        if (at === FULL) full++;
        else writer.view.setInt32(at + 4, claimed++);
      },
      () => writer.publish(),
      () => reader.refresh(),
      () => {
        const at = reader.next();
        if (at !== EMPTY) expect(reader.view.getInt32(at + 4)).toBe(read++);
      },
      () => reader.release(),
    ];
    for (let step = 0; step < 20_000; step++) random.pick(steps)();
    for (let round = 0; round < 16; round++) for (const step of steps.slice(1)) step();
    expect(read).toBe(claimed);
    expect(Math.min(claimed, full)).toBeGreaterThan(500);
  });

  test.each([0, -4, 24, 72, 2 ** 31 - 1, -(2 ** 31)])("reports the size word %i as corruption", (size) => {
    const { writer, reader } = open(64);
    writer.view.setInt32(writer.claim(16), size, true);
    writer.publish();
    reader.refresh();
    expect(() => reader.next()).toThrow(/corrupt/);
  });
});

describe("a bell", () => {
  test("that is rung between arming and waiting does not sleep", () => {
    const bell = new Bell();
    bell.arm();
    new Bell(bell.memory).ring();
    expect(bell.wait(60_000)).toBe(true);
  });

  test("that nobody rings times out", () => {
    const bell = new Bell();
    bell.ring();
    bell.arm();
    expect(bell.wait(1)).toBe(false);
  });
});
