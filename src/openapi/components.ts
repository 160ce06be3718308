import type { JsonSchema } from '../validation/schemas/standard-schema';

interface Slot {
  readonly name: string;
  /** Tells it from the other schemas of the same owner. */
  readonly suffix: string;

  schema: JsonSchema;
  /** It stands for a string until the document is serialized, so that copies of a reference get the name too. */
  readonly pointer: { target: string; toJSON(): string };
}

/** Gives each key the name it asks for, or that name with the first free number. */
export class Names {
  readonly #taken = new Set<string>();

  has(name: string): boolean {
    return this.#taken.has(name);
  }

  claim(wanted: string): string {
    let name = wanted;
    for (let count = 2; this.#taken.has(name); count++) name = `${wanted}${count}`;
    this.#taken.add(name);
    return name;
  }
}

export function componentName(text: string): string {
  return text.replace(/[^\w.-]/g, '_').replace(/^__proto__$/, 'proto') || 'Anonymous';
}

/** The document's shared schemas. They are named last, when it is known which names clash. */
export class Components {
  readonly #slots = new Map<object, Map<string, Slot>>();

  /** A reference to one variant of an owner's schema. `build` runs once, and may refer to the schema that it builds. */
  ref(owner: object, variant: string, name: string, suffix: string, build: () => JsonSchema): JsonSchema {
    const variants = this.#slots.get(owner) ?? new Map<string, Slot>();
    this.#slots.set(owner, variants);
    let slot = variants.get(variant);
    if (!slot) {
      const pointer = { target: '', toJSON: () => pointer.target };
      variants.set(variant, (slot = { name: componentName(name), suffix, schema: {}, pointer }));
      slot.schema = build();
    }
    return { $ref: slot.pointer };
  }

  finish(): Record<string, JsonSchema> {
    const wishes = [...this.#slots.values()].flatMap((variants) => {
      const mixed = new Set([...variants.values()].map(({ suffix }) => suffix)).size > 1;
      return [...variants.values()].map((slot) => ({ slot, wanted: slot.name + (mixed ? slot.suffix : '') }));
    });
    const names = new Names();
    const granted = new Map<Slot, string>();
    // A class that is really called `User2` keeps its name when two others are called `User`.
    for (const { slot, wanted } of wishes) if (!names.has(wanted)) granted.set(slot, names.claim(wanted));
    for (const { slot, wanted } of wishes) {
      if (granted.has(slot)) continue;
      granted.set(slot, names.claim(wanted));
      slot.schema = { ...slot.schema, 'x-name': wanted };
    }
    for (const [slot, name] of granted) slot.pointer.target = `#/components/schemas/${name}`;
    const sorted = [...granted].sort(([, a], [, b]) => (a < b ? -1 : 1));
    return Object.fromEntries(sorted.map(([slot, name]) => [name, slot.schema]));
  }
}
