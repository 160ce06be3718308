export { Inject, Injectable, Optional } from './inject';
export type { OnDispose, OnInit, Provider, Scope } from './provider';
export { token, type Token, type TypedToken } from './token';
