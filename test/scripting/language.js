// Programs that between them use most of the language. Each is a function whose result is JSON.

export const PROGRAMS = {
  recursion() {
    const fib = (n) => (n < 2 ? n : fib(n - 1) + fib(n - 2));
    const depth = (n) => (n === 0 ? fib(22) : 1 + depth(n - 1));
    return depth(5000);
  },

  arithmetic() {
    const values = [0, -0, 1, -7, 2 ** 31 - 1, -(2 ** 31), 0.1, 1e21, Number.NaN, "3", "", null, undefined, true, [2]];
    const operators = "+ - * / % << >> >>> & | ^ < <= > >= == != === !== && || ??".split(" ");
    return operators.map((operator) => {
      const apply = new Function("a", "b", `let c = a; c++; --c; return [a ${operator} b, -a, ~b, !a, typeof b, c]`);
      return values.flatMap((a) => values.map((b) => apply(a, b).map(String).join()));
    });
  },

  bigIntegers() {
    let [a, b] = [0n, 1n];
    for (let step = 0; step < 5000; step++) [a, b] = [b, a + b];
    return [a * b, b / 12345n, -b % 97n, b >> 3000n, 3n ** 200n].map((each) => each.toString(36));
  },

  classes() {
    class Shape {
      static #made = 0;
      #sides;
      constructor(sides) {
        this.#sides = sides;
        this.kind = new.target.name;
        Shape.#made++;
      }
      get sides() {
        return this.#sides;
      }
      static count = (thing) => [Shape.#made, #sides in thing];
    }
    class Square extends Shape {
      ["corner".concat("s")] = 4;
      constructor(...rest) {
        super(4, ...rest);
      }
      get sides() {
        return super.sides * 10;
      }
    }
    const squares = Array.from({ length: 5000 }, () => new Square());
    return [squares.reduce((sum, { sides }) => sum + sides, 0), Shape.count(squares[0]), squares[0]];
  },

  control() {
    const trail = [];
    function* counting(limit) {
      try {
        for (let n = 0; n < limit; n++) yield* [n, -n];
      } finally {
        trail.push("closed");
      }
    }
    outer: for (const n of counting(5000)) {
      for (const key in { a: 1, b: 2 }) {
        try {
          switch (n % 5) {
            case 0:
              continue outer;
            case 1:
              throw new RangeError(key);
            case 2:
              break;
            default:
              if (n > 3000) break outer;
          }
        } catch ({ message, cause = n }) {
          trail.push(() => `${message}${cause}`);
        } finally {
          if (n % 1000 === 0) trail.push(n);
        }
      }
    }
    return trail.map((each) => each?.call?.() ?? each);
  },

  async asynchrony() {
    async function* squares() {
      for (let n = 0; n < 2000; n++) yield await Promise.resolve(n * n);
    }
    let sum = 0;
    for await (const square of squares()) sum += square;
    return [sum, await Promise.allSettled([Promise.reject(1), 2, Promise.any([Promise.reject(3), 4])])];
  },

  collections() {
    let seed = 1;
    const words = Array.from({ length: 5000 }, () => {
      seed = (seed * 48271) % 2147483647;
      return (seed % 3000).toString(36);
    });
    const counts = new Map();
    for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
    const { a, ...rest } = new Proxy(Object.fromEntries(counts), { get: (target, key) => target[key] * 2 });
    const text = words.toSorted().join(" ");
    const doubled = text.replace(/\b(?<first>\w)\k<first>\b/gu, (word) => word.toUpperCase());
    return [a, JSON.parse(JSON.stringify(rest)), doubled, [...Float32Array.from(counts.values()).sort()]];
  },

  sloppiness() {
    return new Function(`
      var scope = { x: 1 }, y = 2;
      with (scope) { x += y; y++; eval("var z = x * y"); delete x; }
      function aliased(a) { arguments[0] = 9; return [a, arguments.length]; }
      return [scope, y, z, aliased(1, 2), typeof missing];`)();
  },

  longSource() {
    const arms = Array.from({ length: 1000 }, (_, n) => `if (n === ${n}) { let v = ${n} * 2; return () => v; }`);
    const pick = new Function("n", arms.join(" else "));
    return [0, 500, 999].map((n) => pick(n)());
  },
};
