import { refuseField } from "ringfence/guest-sdk";

/** A handset and its line. */
@json
export class Phone {
  /** Fifteen digits, of which the last is a check digit. */
  imei!: string;
  /** Digits, perhaps after a `+`. Spaces are dropped. */
  number!: string;
  label: string = "mobile";

  afterCreated(): void {
    this.number = this.number.replaceAll(" ", "");
    if (!isDigits(this.number.slice(this.number.startsWith("+") ? 1 : 0))) refuseField("number", "expected digits");
    if (this.imei.length !== 15 || !isDigits(this.imei)) refuseField("imei", "expected fifteen digits");
    else if (!passesLuhn(this.imei)) refuseField("imei", "its check digit is wrong");
  }
}

/** One entry of the directory. */
@json
export class User {
  /** What the entry is filed under. */
  name!: string;
  /** Null for someone who has no desk. */
  office: string | null = "head office";
  phones: Phone[] = [];

  afterCreated(): void {
    if (this.name.length > 64) refuseField("name", "keep it to 64 characters");
    if (this.phones.length > 8) refuseField("phones", "keep to eight");
  }
}

/** A question about some lines. */
@json
export class Lines {
  numbers!: string[];
  priority: string = "normal";
}

/** What one line owes. */
@json
export class Charge {
  number!: string;
  cents!: i64;
}

@json
export class Bill {
  charges: Charge[] = [];
  totalCents: i64 = 0;
}

function isDigits(text: string): bool {
  for (let index = 0; index < text.length; index++) {
    if (text.charCodeAt(index) < 48 || text.charCodeAt(index) > 57) return false;
  }
  return text.length > 0;
}

function passesLuhn(digits: string): bool {
  let sum = 0;
  for (let index = 0; index < digits.length; index++) {
    const value = (digits.charCodeAt(index) - 48) << (index & 1);
    sum += value > 9 ? value - 9 : value;
  }
  return sum % 10 === 0;
}
