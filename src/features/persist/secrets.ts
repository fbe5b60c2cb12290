import { isObject } from '../../protocol/json.ts';

const SECRET_AUTOCOMPLETE = /password|one-time-code|\bcc-/i;
const SECRET_NAME = /pass(word|wd|code|phrase)|card.?n|(^|[^a-z])(cvv|cvc|otp|totp|pin)($|[^a-z])/i;

/** A button that shows a password changes its field's type, so what was once secret stays so. */
const secretFields = new WeakSet<Element>();

export function isSecretField(field: Element): boolean {
  const { type, name } = field as Partial<HTMLInputElement>;
  const isSecret =
    type === 'password' ||
    type === 'file' ||
    SECRET_AUTOCOMPLETE.test(field.getAttribute('autocomplete') ?? '') ||
    SECRET_NAME.test(String(name));
  if (isSecret) secretFields.add(field);
  return secretFields.has(field);
}

/** By its length, its first digit and the Luhn check digit, which a time in milliseconds fails. */
function isCardNumber(text: string): boolean {
  const digits = text.replace(/[ -]/g, '');
  if (!/^[2-6]\d{12,18}$/.test(digits)) return false;
  const doubled = [...digits].reverse().map((digit, index) => Number(digit) * (index % 2 ? 2 : 1));
  return doubled.reduce((sum, value) => sum + (value > 9 ? value - 9 : value)) % 10 === 0;
}

/** Every text and number in a value, as text. */
export const leavesOf = (value: unknown): string[] =>
  isObject(value) ? Object.values(value).flatMap(leavesOf) : [String(value)];

const hasSecretKey = (value: unknown): boolean =>
  isObject(value) &&
  Object.entries(value).some(
    ([key, item]) => (item && SECRET_NAME.test(key) && typeof item !== 'boolean') || hasSecretKey(item),
  );

/** `typed` is what the page's secret fields hold now. */
export const holdsSecret = (value: unknown, typed: string[]): boolean =>
  hasSecretKey(value) || leavesOf(value).some((leaf) => isCardNumber(leaf) || typed.includes(leaf));
