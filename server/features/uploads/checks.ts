import { isRecord, setOwn } from '../../../src/protocol/json.ts';
import type { FieldErrors, UploadRequest } from '../../../src/protocol/wire.ts';
import type { Unchecked, UploadLimits } from '../../channel.ts';
import { quote, Refusal, reject } from '../../common/failure.ts';

type Announced = UploadRequest['files'][0];

const isText = (value: unknown): boolean => typeof value === 'string' && value.length <= 255;

const isAnnounced = (file: unknown): file is Announced =>
  isRecord(file) &&
  [file.field, file.name, file.type].every(isText) &&
  Number.isSafeInteger(file.size) &&
  (file.size as number) >= 0;

const readable = (bytes: number): string =>
  bytes < 1e3
    ? `${bytes} bytes`
    : bytes < 1e6
      ? `${+(bytes / 1e3).toFixed(1)} kB`
      : `${+(bytes / 1e6).toFixed(1)} MB`;

function faultOf({ size, type }: Announced, { maxBytes, types }: UploadLimits): string | undefined {
  const names = [type.toLowerCase(), `${type.toLowerCase().split('/')[0]}/*`, '*/*'];
  if (!types.some((allowed) => names.includes(allowed.toLowerCase())))
    return `must be of type ${types.join(' or ')}`;
  return size > maxBytes ? `must be ${readable(maxBytes)} at most` : undefined;
}

export function checkFiles({ event, files }: Unchecked, limits: UploadLimits | undefined): Announced[] {
  if (!Array.isArray(files) || !files.length || !files.every(isAnnounced))
    throw new Refusal('bad-payload', 'Each file needs a field, a name, a type and a size.');
  if (!limits) {
    throw new Refusal(
      'bad-payload',
      `${quote(String(event))} takes no files, and got a file in ${quote(files[0]!.field)}. Give the event uploads: { maxBytes, types }.`,
    );
  }
  const { maxFiles = 1 } = limits;
  const errors: FieldErrors = {};
  for (const file of files) {
    const fault =
      files.length > maxFiles
        ? `takes ${maxFiles} ${maxFiles > 1 ? 'files' : 'file'} at most`
        : faultOf(file, limits);
    if (fault) setOwn(errors, file.field, fault);
  }
  if (Object.keys(errors).length) reject('Some files cannot be uploaded', errors);
  return files;
}

export function checkLimits(name: string, { maxBytes, types, maxFiles = 1 }: UploadLimits): void {
  const hasTypes = Array.isArray(types) && types.length && types.every((type) => /^[^/.]+\/.+/.test(type));
  if (maxBytes > 0 && maxFiles >= 1 && hasTypes) return;
  throw new Error(
    `The event "${name}" needs limits, as in uploads: { maxBytes: 5_000_000, types: ['image/*'] }.`,
  );
}
