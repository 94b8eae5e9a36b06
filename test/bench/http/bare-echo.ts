// The echo for workerd, which has no SDK: the body is copied in, copied once more, and copied out.

const BYTES = 65536;
const INPUT = memory.data(BYTES);
const OUTPUT = memory.data(BYTES);

export function input(): usize {
  return INPUT;
}

export function echo(length: usize): usize {
  memory.copy(OUTPUT, INPUT, min<usize>(length, BYTES));
  return OUTPUT;
}
