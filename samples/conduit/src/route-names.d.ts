// Written by `holdfast types`. Do not edit.
import 'holdfast';

declare module 'holdfast' {
  interface RouteNames {
    article: ['slug'];
    comment: ['slug', 'id'];
    profile: ['username'];
    tags: [];
    users: [];
  }
}
