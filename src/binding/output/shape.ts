/** What `@Returns` lets out at one place in a response. `where` names the place, for errors. */
export type Shape =
  | ObjectShape
  /** Text, a number, a boolean, a date, bytes, or lists of them. `typed` is false when the type cannot be known. */
  | { readonly kind: 'scalar'; readonly where: string; readonly typed: boolean }
  /** Declared as free-form data: only `@Exclude` applies. */
  | { readonly kind: 'any' }
  | { readonly kind: 'list' | 'map'; readonly where: string; readonly item: Shape }
  | {
      readonly kind: 'union';
      readonly where: string;
      readonly property: string;
      readonly variants: readonly { readonly name: unknown; readonly shape: ObjectShape }[];
    };

export interface ObjectShape {
  readonly kind: 'object';
  readonly type: abstract new (...args: never[]) => unknown;
  /** Filled after the shape is made, since a class may contain itself. */
  readonly fields: ShapeField[];
}

export interface ShapeField {
  readonly property: string;
  /** The key in the response. */
  readonly name: string;
  readonly shape: Shape;
  /** Present when the value is more than `source[property]`: a getter, a method or a `@Transform`. */
  readonly read: ((source: Readonly<Record<string, unknown>>) => unknown) | undefined;
}
