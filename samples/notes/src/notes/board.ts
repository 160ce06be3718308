import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { ConflictError, Injectable, NotFoundError } from 'holdfast';
import type { Picture } from './picture';

export interface Note {
  readonly id: string;
  readonly author: string;
  readonly title: string;
  readonly text: string;
  readonly colour: string;
  readonly picture: Picture | undefined;
  readonly pinnedAt: Date;
}

const MAX_NOTES = 100;

/** The notes that all members share, in memory. */
@Injectable()
export class Board {
  readonly #notes = new Map<string, Note>();
  readonly #events = new EventEmitter().setMaxListeners(0);
  #version = randomUUID();

  /** Changes whenever the notes do. */
  get version(): string {
    return this.#version;
  }

  /** Newest first. */
  list(): Note[] {
    return [...this.#notes.values()].reverse();
  }

  get(id: string): Note {
    const note = this.#notes.get(id);
    if (note === undefined) throw new NotFoundError(`There is no note ${id}.`);
    return note;
  }

  add(note: Omit<Note, 'id' | 'pinnedAt'>): void {
    if (this.#notes.size >= MAX_NOTES) throw new ConflictError('The board is full. Take a note down first.');
    const id = randomUUID();
    this.#notes.set(id, { ...note, id, pinnedAt: new Date() });
    this.#changed();
  }

  remove(id: string): void {
    if (this.#notes.delete(id)) this.#changed();
  }

  /** The present version, then each later one. A slow reader skips to the latest, so nothing piles up for it. */
  async *versions(signal: AbortSignal): AsyncIterable<string> {
    for (;;) {
      const told = this.#version;
      yield told;
      if (told === this.#version) await once(this.#events, 'change', { signal });
    }
  }

  #changed(): void {
    this.#version = randomUUID();
    this.#events.emit('change');
  }
}
