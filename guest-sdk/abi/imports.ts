// The functions of wit/service.wit, lowered by the canonical ABI. A string or list is a pointer
// and a length, an option is a tag and its payload, and `result` is where the host writes.
// The transform in asconfig.json binds each namespace to the WIT interface of the same name.

export declare namespace broker {
  export function event(
    target: usize,
    targetLength: u32,
    command: usize,
    commandLength: u32,
    body: usize,
    bodyLength: u32,
    headers: usize,
    headerCount: u32,
    result: usize,
  ): void;
  export function invoke(
    target: usize,
    targetLength: u32,
    command: usize,
    commandLength: u32,
    body: usize,
    bodyLength: u32,
    headers: usize,
    headerCount: u32,
    timeoutMs: u32,
    result: usize,
  ): void;
  export function invokeAsync(
    target: usize,
    targetLength: u32,
    command: usize,
    commandLength: u32,
    body: usize,
    bodyLength: u32,
    headers: usize,
    headerCount: u32,
    timeoutMs: u32,
    hasCallback: bool,
    callbackTarget: usize,
    callbackTargetLength: u32,
    callbackCommand: usize,
    callbackCommandLength: u32,
    result: usize,
  ): void;
  export function wait(cid: usize, cidLength: u32, result: usize): void;
  export function publish(
    target: usize,
    targetLength: u32,
    command: usize,
    commandLength: u32,
    body: usize,
    bodyLength: u32,
    headers: usize,
    headerCount: u32,
    priority: u32,
    delayMs: u64,
    expiresMs: u64,
    hasKey: bool,
    key: usize,
    keyLength: u32,
    result: usize,
  ): void;
  export function listen(path: usize, pathLength: u32, result: usize): void;
  export function unlisten(path: usize, pathLength: u32, result: usize): void;
  export function spawn(spec: usize, specLength: u32, result: usize): void;
  export function stop(path: usize, pathLength: u32, result: usize): void;
  export function grant(path: usize, pathLength: u32, result: usize): void;
  export function revoke(path: usize, pathLength: u32, result: usize): void;
  export function sleep(millis: u32, result: usize): void;
}

export declare namespace environment {
  export function log(level: u32, text: usize, textLength: u32): void;
  export function now(): f64;
  export function randomBytes(length: u32, result: usize): void;
  export function path(result: usize): void;
  export function config(result: usize): void;
  export function abort(text: usize, textLength: u32, file: usize, fileLength: u32, line: u32, column: u32): void;
}
