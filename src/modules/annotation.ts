/** Any class, abstract ones included. */
export type Class<T = unknown> = abstract new (...args: never[]) => T;

export type Member = string | symbol;

/** Whether a function was written as a class, and so throws when it is called. */
export function needsNew(value: unknown): boolean {
  return typeof value === 'function' && /^class[\s{]/.test(Function.prototype.toString.call(value));
}

/** A class and its base classes, the base first. */
export function lineage(type: Class): Class[] {
  const types: Class[] = [];
  for (let link: unknown = type; typeof link === 'function' && link !== Function.prototype;) {
    types.unshift(link as Class);
    link = Object.getPrototypeOf(link);
  }
  return types;
}

/** One kind of plain data that decorators record on a class or on its members. */
export class Annotation<T> {
  readonly #byClass = new WeakMap<object, Map<Member | undefined, T[]>>();

  /** Takes a decorator's `target` and member. Decorators run bottom-up, so the front keeps the written order. */
  add(target: object, member: Member | undefined, value: T): void {
    const type = typeof target === 'function' ? target : target.constructor;
    const members = this.#byClass.get(type) ?? new Map<Member | undefined, T[]>();
    this.#byClass.set(type, members.set(member, [value, ...(members.get(member) ?? [])]));
  }

  /** What is written on this very class. */
  own(type: Class, member?: Member): readonly T[] {
    return this.#byClass.get(type)?.get(member) ?? [];
  }

  /** What is written on the class and on its bases, the base first. */
  all(type: Class, member?: Member): readonly T[] {
    return lineage(type).flatMap((link) => this.own(link, member));
  }

  /** What is written on the most derived class that has any. */
  nearest(type: Class, member?: Member): readonly T[] {
    const owner = lineage(type).findLast((link) => this.own(link, member).length > 0);
    return owner === undefined ? [] : this.own(owner, member);
  }

  /** The annotated members, inherited ones included. */
  members(type: Class): Member[] {
    const members = lineage(type).flatMap((link) => [...(this.#byClass.get(link)?.keys() ?? [])]);
    return [...new Set(members)].filter((member) => member !== undefined);
  }
}
