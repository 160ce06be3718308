/** A part of a transaction that can be undone alone: the whole of it, or one `'nested'` unit. */
export class Frame {
  /** Why this part can no longer be kept. */
  doom: Error | undefined;
  /** Set when its savepoint has been rolled back to. */
  undone = false;
  /** Set when its unit has returned, which makes it part of its parent. */
  merged = false;
  /** How often the handle was taken by code in this very frame. */
  uses = 0;
  /** The end of the line of its nested units. Savepoints form a stack, so they take turns. */
  queue: Promise<unknown> | undefined;

  constructor(readonly parent?: Frame) {}

  /** The frame that now answers for this one's work. */
  get owner(): Frame {
    return this.merged && this.parent !== undefined ? this.parent.owner : this;
  }

  get lost(): boolean {
    return this.undone || this.parent?.lost === true;
  }

  /** The uses of the handle by this frame and those around it. */
  get usesAround(): number {
    return this.uses + (this.parent?.usesAround ?? 0);
  }

  isWithin(frame: Frame): boolean {
    return this === frame || this.parent?.isWithin(frame) === true;
  }
}
