import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';

export interface User {
  /** Their notes are stored under it, so it never changes. */
  id: string;
  name: string;
  role: 'admin' | 'member';
}

const SALT_BYTES = 16;
const HASH_BYTES = 32;
/** Each guess costs 32 MB of memory, which is just over what Node allows by default. */
const SCRYPT_COST = { N: 2 ** 15, r: 8, p: 3, maxmem: 64 * 2 ** 20 };

const accounts = new Map<string, { user: User; salt: Buffer; hash: Buffer }>();

function hashPassword(password: string, salt: Buffer): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    scrypt(password.normalize('NFKC'), salt, HASH_BYTES, SCRYPT_COST, (error, hash) =>
      error ? reject(error) : resolve(hash),
    );
  });
}

export async function addUser(user: User, password: string): Promise<void> {
  const salt = randomBytes(SALT_BYTES);
  const hash = await hashPassword(password, salt);
  if (accounts.has(user.name)) throw new Error(`The name "${user.name}" is taken.`);
  accounts.set(user.name, { user, salt, hash });
}

/** The user with this name and password, if there is one. */
export async function checkPassword(name: string, password: string): Promise<User | undefined> {
  const account = accounts.get(name);
  // An unknown name is hashed too, so that the time taken does not tell which names exist.
  const hash = await hashPassword(password, account?.salt ?? randomBytes(SALT_BYTES));
  return account && timingSafeEqual(hash, account.hash) ? account.user : undefined;
}
