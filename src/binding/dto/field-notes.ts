import { Annotation } from '../../modules/annotation';

/** What Holdfast's own decorators say about a field. Any note makes its property a field, and mapped types keep it. */
export interface FieldNote {
  readonly env?: string;
  /** The options of `@Describe`. */
  readonly prose?: object;
}

export const fieldNotes = new Annotation<FieldNote>();
