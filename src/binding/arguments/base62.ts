const ALPHABET = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
/** Eight digits fit a double exactly, which saves seven in eight of the big multiplications. */
const GROUP = 8;

/** Decoding takes quadratic time, so callers refuse anything longer. */
export const MAX_BASE62_LENGTH = 8192;

/** Reads `0-9A-Za-z` as one big-endian number, each leading `0` being a zero byte. Gives nothing for other text. */
export function decodeBase62(text: string): Buffer | undefined {
  if (!/^[0-9A-Za-z]*$/.test(text)) return undefined;
  let zeros = 0;
  while (text[zeros] === '0') zeros++;
  let value = 0n;
  for (let at = zeros; at < text.length; at += GROUP) {
    let group = 0;
    let scale = 1;
    for (const digit of text.slice(at, at + GROUP)) {
      group = group * 62 + ALPHABET.indexOf(digit);
      scale *= 62;
    }
    value = value * BigInt(scale) + BigInt(group);
  }
  const hex = value === 0n ? '' : value.toString(16);
  return Buffer.from('00'.repeat(zeros) + (hex.length % 2 === 0 ? hex : `0${hex}`), 'hex');
}
