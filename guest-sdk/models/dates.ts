const DATE_LENGTH = 10;
const TIME_END = 19;

/** Reads RFC 3339, or a bare date as midnight UTC. Null if it is neither; the library's parser would trap. */
export function parseDate(text: string): Date | null {
  if (text.length === DATE_LENGTH) text += "T00:00:00Z";
  const hasSeparator = fits(text, DATE_LENGTH, " ") || (text.charCodeAt(DATE_LENGTH) | 32) === 116;
  if (!fits(text, 0, "0000-00-00") || !hasSeparator || !fits(text, 11, "00:00:00")) return null;
  const year = digitsAt(text, 0, 4);
  const month = digitsAt(text, 5, 2);
  const day = digitsAt(text, 8, 2);
  const hour = digitsAt(text, 11, 2);
  const minute = digitsAt(text, 14, 2);
  const second = digitsAt(text, 17, 2);
  if (month < 1 || month > 12 || day < 1 || day > daysIn(year, month)) return null;
  if (hour > 23 || minute > 59 || second > 60) return null;
  let at = TIME_END;
  let millis = 0;
  if (fits(text, at, ".0")) {
    at++;
    for (let worth = 100; fits(text, at, "0"); worth /= 10) millis += worth * digitsAt(text, at++, 1);
  }
  // Many formatters leave the colon out of an offset.
  if (fits(text, at + 1, "0000")) text = `${text.substring(0, at + 3)}:${text.substring(at + 3)}`;
  let offset = 0;
  if (text.length === at + 6 && (fits(text, at, "+00:00") || fits(text, at, "-00:00"))) {
    if (digitsAt(text, at + 1, 2) > 23 || digitsAt(text, at + 4, 2) > 59) return null;
    offset = (44 - text.charCodeAt(at)) * (60 * digitsAt(text, at + 1, 2) + digitsAt(text, at + 4, 2));
  } else if (text.length !== at + 1 || (text.charCodeAt(at) | 32) !== 122) {
    return null;
  }
  const minutes = (<i64>daysSince1970(year, month, day) * 24 + hour) * 60 + minute - offset;
  return new Date((minutes * 60 + second) * 1000 + millis);
}

/** In `shape`, 0 stands for any digit. */
function fits(text: string, at: i32, shape: string): bool {
  for (let index = 0; index < shape.length; index++) {
    const unit = text.charCodeAt(at + index);
    const wanted = shape.charCodeAt(index);
    if (wanted === 48 ? unit < 48 || unit > 57 : unit !== wanted) return false;
  }
  return true;
}

function digitsAt(text: string, at: i32, count: i32): i32 {
  let value = 0;
  for (let index = at; index < at + count; index++) value = value * 10 + text.charCodeAt(index) - 48;
  return value;
}

function daysIn(year: i32, month: i32): i32 {
  return daysSince1970(year + month / 12, (month % 12) + 1, 1) - daysSince1970(year, month, 1);
}

/** Counts years from March, so that a leap day ends one, and from 400 years back, so that none is negative. */
function daysSince1970(year: i32, month: i32, day: i32): i32 {
  const years = year + (month > 2 ? 400 : 399);
  return 365 * years + years / 4 - years / 100 + years / 400 + (153 * ((month + 9) % 12) + 2) / 5 + day - 865566;
}
