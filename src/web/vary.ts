/** `present`, the value of a `Vary` header, with `name` among its names. */
export function withVary(present: string | number | readonly string[] | undefined, name: string): string {
  if (present === undefined) return name;
  const text = [present].flat().join(', ');
  const names = text.toLowerCase().split(/\s*,\s*/);
  return names.includes(name.toLowerCase()) || names.includes('*') ? text : `${text}, ${name}`;
}
